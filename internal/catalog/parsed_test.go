package catalog

import (
	"sync"
	"testing"
)

func TestCloseWhileInUse(t *testing.T) {
	c, err := New(nil)
	if err != nil {
		t.Fatal(err)
	}
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for range 200 {
				c.keep("a", 1, 1)
				c.parsed.Get("a")
			}
		})
	}
	c.Close()
	users.Wait()
	if _, held := c.parsed.Get("a"); held {
		t.Error("a closed catalog holds a manifest")
	}
}
