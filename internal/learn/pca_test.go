package learn

import (
	"math"
	"testing"
)

func TestPCAFindsTheWidestDirectionFirst(t *testing.T) {
	var x [][]float64
	for _, along := range []float64{-2, 0, 2} {
		x = append(x, []float64{3 * along, 4 * along, 1, 7}, []float64{3 * along, 4 * along, -1, 7})
	}
	got := FitPCA(x, 4).Project(nil, []float64{3, 4, 0.5, 7})
	if len(got) != 2 || math.Abs(math.Abs(got[0])-5) > 1e-9 || math.Abs(math.Abs(got[1])-0.5) > 1e-9 {
		t.Errorf("got %v, want ±5 and ±0.5", got)
	}
}

func TestPCAOfDegenerateDataHasNoComponents(t *testing.T) {
	for _, x := range [][][]float64{nil, {{1}}, {{}, {}}, {{1}, {1}}, {{1}, {math.NaN()}}} {
		if got := FitPCA(x, 2).Project(nil, []float64{1}); len(got) != 0 {
			t.Errorf("%v gives %v", x, got)
		}
	}
}
