package gossip_test

import (
	"fmt"

	"playahead/gossip"
)

// A purge made on one node reaches another.
func Example() {
	first, err := gossip.Join(gossip.Config{Domain: "paris", Listen: "127.0.0.1:0"})
	if err != nil {
		panic(err)
	}
	defer first.Close()

	purged := make(chan gossip.Purge, 1)
	second, err := gossip.Join(gossip.Config{
		Domain:  "paris",
		Listen:  "127.0.0.1:0",
		Join:    []string{first.Self().Address},
		OnPurge: func(p gossip.Purge) { purged <- p },
	})
	if err != nil {
		panic(err)
	}
	defer second.Close()

	if err := first.Purge(gossip.Purge{Kind: "prefix", Value: "/v/3/"}); err != nil {
		panic(err)
	}
	fmt.Println((<-purged).Value, "purged in a domain of", len(second.Members()))
	// Output: /v/3/ purged in a domain of 2
}

// A more popular title has more owners. Nodes of every version pick the same ones.
func ExampleOwners() {
	members := []gossip.Member{{ID: "a", Capacity: 1 << 30}, {ID: "b", Capacity: 1 << 30}, {ID: "c", Capacity: 4 << 30}}
	for _, rank := range []int{0, 1, 3} {
		degree := gossip.Replication{}.Degree(rank, len(members))
		fmt.Println(gossip.Owners(nil, members, 42, degree))
	}
	// Output:
	// [2]
	// [2 0]
	// [2 0 1]
}
