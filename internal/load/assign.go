package load

import (
	"cmp"
	"net/url"
	"slices"

	"playahead/internal/textfile"
	"playahead/internal/workload"
)

// assign gives each title of a log one of the URLs: the one that it names, whole or by its path.
// The other titles are dealt out over the URLs, the most viewed first.
func assign(views []workload.View, urls []string) map[string]string {
	named := map[string]string{}
	for _, address := range urls {
		named[textfile.PathKey(address)] = address
		if u, err := url.Parse(address); err == nil {
			named[textfile.PathKey(u.EscapedPath())] = address
		}
	}
	assigned, count := map[string]string{}, map[string]int{}
	var others []string
	for _, v := range views {
		if address, ok := named[textfile.PathKey(v.Title)]; ok {
			assigned[v.Title] = address
		} else if count[v.Title]++; count[v.Title] == 1 {
			others = append(others, v.Title)
		}
	}
	slices.SortStableFunc(others, func(a, b string) int { return cmp.Compare(count[b], count[a]) })
	for i, title := range others {
		assigned[title] = urls[i%len(urls)]
	}
	return assigned
}
