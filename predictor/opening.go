package predictor

const (
	// minStarts is how many viewers must have started on a track before its representations are told apart.
	minStarts = 16
	// startChance is the share of starts that makes a first segment worth fetching, beside the likeliest.
	startChance = 0.3
)

// LikelyStarts takes the first segment of each representation of a title, and
// reports for each whether a viewer who has just fetched the manifest is likely
// enough to ask for it. All are, until the model has seen viewers start.
func (m *Model) LikelyStarts(first []Segment) []bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	shares := make([]float64, len(first))
	var sum, best [tracks]float64
	for i := range first {
		t, track := m.title(first[i].Title), trackOf(first[i].Kind)
		shares[i] = m.habits.share(t, t.representation(&first[i]), starting)
		sum[track], best[track] = sum[track]+shares[i], max(best[track], shares[i])
	}
	likely := make([]bool, len(first))
	for i, share := range shares {
		track := trackOf(first[i].Kind)
		likely[i] = m.habits.Choices[track][starting] < minStarts || share >= min(best[track], startChance*sum[track])
	}
	return likely
}
