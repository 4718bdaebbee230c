package edge_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"playahead/edge"
)

// A node without routes serves the built-in sample.
func Example() {
	node, err := edge.New(edge.Config{Name: "edge-1", Store: "memory"})
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		w := httptest.NewRecorder()
		node.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/sample/segment-0-1.m4s", nil))
		fmt.Println(w.Code)
	}
	requests := node.Stats().Requests
	fmt.Println("misses:", requests["miss"], "hits:", requests["hit"])
	if err := node.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 200
	// 200
	// misses: 1 hits: 1
}
