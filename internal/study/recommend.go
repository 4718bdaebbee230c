package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"playahead/internal/analytics"
	"playahead/internal/workload"
)

// studyRecommend learns from the first four fifths of each log, and scores the rest.
func studyRecommend(dir string, out io.Writer) error {
	for _, name := range []string{"movietweetings", "kuairand"} {
		views, err := readViews(dir, name)
		if err != nil {
			return err
		}
		past, future := views[:len(views)*4/5], views[len(views)*4/5:]
		audience := analytics.NewAudience()
		for _, v := range past {
			audience.Add(v.User, "", v.Title)
		}
		neighbours, popular := audience.Similar(0, 1), mostViewed(past)
		fmt.Fprintf(out, "%s\tprecision %%\trecall %%\trecommendations\n", name)
		had, wants := byViewer(past), byViewer(future)
		for _, threshold := range []float64{0, analytics.DefaultThreshold, 0.05} {
			r := audience.Recommender(neighbours, threshold)
			fmt.Fprintf(out, "threshold %g\t%s\n", threshold, accuracy(had, wants, func(viewer string) []string { return titlesOf(r.For(viewer)) }))
		}
		fmt.Fprintf(out, "ten most viewed\t%s\n", accuracy(had, wants, func(viewer string) []string {
			unseen := slices.DeleteFunc(slices.Clone(popular[:min(len(popular), len(had[viewer])+10)]), func(t string) bool { return had[viewer][t] })
			return unseen[:min(10, len(unseen))]
		}))
		coverage(out, audience.Recommender(neighbours, analytics.DefaultThreshold), popular, future)
	}
	return nil
}

func titlesOf(scored []analytics.Scored) (titles []string) {
	for _, s := range scored {
		titles = append(titles, s.Title)
	}
	return titles
}

func mostViewed(views []workload.View) []string {
	counts := map[string]int{}
	for _, v := range views {
		counts[v.Title]++
	}
	return slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
}

func byViewer(views []workload.View) map[string]map[string]bool {
	titles := map[string]map[string]bool{}
	for _, v := range views {
		if titles[v.User] == nil {
			titles[v.User] = map[string]bool{}
		}
		titles[v.User][v.Title] = true
	}
	return titles
}

// accuracy scores the viewers who are in both periods.
func accuracy(had, wants map[string]map[string]bool, advise func(viewer string) []string) string {
	var right, advised, wanted int
	for viewer, titles := range wants {
		if had[viewer] == nil {
			continue
		}
		wanted += len(titles)
		for _, title := range advise(viewer) {
			if advised++; titles[title] {
				right++
			}
		}
	}
	return fmt.Sprintf("%.2f\t%.2f\t%d", percent(right, advised), percent(right, wanted), advised)
}

func percent[N int | int64](part, whole N) float64 {
	return 100 * float64(part) / float64(max(1, whole))
}

func coverage(out io.Writer, r *analytics.Recommender, popular []string, future []workload.View) {
	fmt.Fprintln(out, "\ntitles\tpopularity %\trecommendation %\tboth, 4 to 1 %")
	for _, size := range []int{50, 200, 1000} {
		fmt.Fprint(out, size)
		for _, byPopularity := range []int{size, 0, size * 4 / 5} {
			chosen := map[string]bool{}
			// Where the lists overlap or run short, popularity fills up, so that all have one size.
			for _, title := range slices.Concat(popular[:min(byPopularity, len(popular))], titlesOf(r.Preloads("", byPopularity, size)), popular) {
				if len(chosen) < size {
					chosen[title] = true
				}
			}
			covered := 0
			for _, v := range future {
				if chosen[v.Title] {
					covered++
				}
			}
			fmt.Fprintf(out, "\t%.1f", percent(covered, len(future)))
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintln(out)
}
