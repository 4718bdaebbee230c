package origin_test

import (
	"context"
	"fmt"
	"log"

	"playahead/origin"
)

func Example() {
	o, err := origin.Open(origin.Config{}) // the built-in sample; or Address: "https://media.example.com/vod"
	if err != nil {
		log.Fatal(err)
	}
	defer o.Close()

	resp, err := o.Fetch(context.Background(), origin.Request{Target: origin.SamplePath})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer resp.Body.Close()
	fmt.Println(resp.Status, resp.Header.Get("Content-Type"))
	// Output: 200 OK application/dash+xml
}
