package analytics

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestRecommendationsByHand(t *testing.T) {
	a := NewAudience()
	for i, row := range []string{"north a b", "north a b a", "north a b c", "north a c", "south a", "south d a", "south d"} {
		words := strings.Fields(row)
		for _, title := range words[1:] {
			a.Add(strconv.Itoa(i), words[0], title)
		}
	}
	n := a.Similar(0, 1)
	check := func(what string, got []Scored, want ...Scored) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	check("neighbours", n["a"], Scored{"b", 3.0 / 6}, Scored{"c", 2.0 / 6})
	check("one title seen", a.Recommender(n, 0).For("4"), Scored{"b", 3.0 / 6}, Scored{"c", 2.0 / 6})
	check("two seen, with a threshold", a.Recommender(n, 0.2).For("5"), Scored{"b", 0.25})
	check("all seen", a.Recommender(n, 0).For("2"))
	check("south", a.Recommender(n, 0).Preloads("south", 0, 1), Scored{"b", 0.75})
	check("north, less its two most watched", a.Recommender(n, 0).Preloads("north", 2, 9), Scored{"c", 2.0 / 6})
	if got := a.Domains(); !slices.Equal(got, []string{"north", "south"}) {
		t.Errorf("domains: %v", got)
	}
}

func TestShardsAddUpToTheWhole(t *testing.T) {
	a, rng := NewAudience(), rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		a.Add(fmt.Sprint(rng.IntN(200)), "", fmt.Sprint(rng.IntN(100)))
	}
	joined, count := Neighbours{}, 0
	for shard := range 3 {
		part := a.Similar(shard, 3)
		count += len(part)
		maps.Copy(joined, part)
	}
	whole := a.Similar(0, 1)
	if count != 100 || !reflect.DeepEqual(joined, whole) {
		t.Errorf("the shards have %d titles, and differ from the whole", count)
	}
	if first := a.Recommender(whole, 0).Preloads("", 10, 20); len(first) != 20 || !slices.Equal(first, a.Recommender(joined, 0).Preloads("", 10, 20)) {
		t.Errorf("a second run differs from %v", first)
	}
}

func TestAudienceIsBounded(t *testing.T) {
	a := NewAudience()
	for i := range 2 * maxPerViewer {
		a.Add("keen", "", strconv.Itoa(i))
	}
	for _, v := range a.viewers {
		if len(v.titles) != maxPerViewer || a.titles[v.titles[0]] != strconv.Itoa(maxPerViewer) {
			t.Errorf("kept %v, want the latest %d", v.titles, maxPerViewer)
		}
	}
	for i := range maxViewers + 1000 {
		a.Add(strconv.Itoa(i), "", "0")
	}
	if n := len(a.viewers); n < maxViewers*45/100 || n > maxViewers*55/100 {
		t.Errorf("kept %d viewers, want about half", n)
	}
}
