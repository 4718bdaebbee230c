package learn

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestNetworkLearnsWhatALineCannot(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var x [][]float64
	var y []float64
	for range 400 {
		row := []float64{2*r.Float64() - 1, 2*r.Float64() - 1, 2*r.Float64() - 1, r.Float64(), r.Float64()}
		x, y = append(x, row), append(y, row[0]*row[1]+math.Cos(2*row[2]))
	}
	n := TrainNetwork(x[:300], y[:300], NetworkOptions{Hidden: 10, Steps: 30, Decay: 1e-4})
	if miss := math.Sqrt(n.SquaredError(x[300:], y[300:]) / 100); miss > 0.02 || !n.Valid(5) || n.Valid(4) {
		t.Errorf("the error on unseen rows is %g", miss)
	}
}

func TestNetworkStaysFinite(t *testing.T) {
	for _, v := range []float64{0, 1e300, math.NaN(), math.Inf(1)} {
		if n := TrainNetwork([][]float64{{v}, {v}}, []float64{v, 1}, NetworkOptions{Hidden: 2, Steps: 5}); !n.Valid(1) {
			t.Errorf("%g gave %v", v, n.Weights)
		}
	}
}
