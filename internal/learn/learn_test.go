package learn

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLeastSquaresFindsTheLineAndDropsNoise(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	l := NewLeastSquares(4)
	for range 2000 {
		x := []float64{1, rng.Float64(), rng.Float64(), 1000 * rng.Float64()}
		l.Add(x, 2+3*x[1]-0.004*x[3]+0.1*rng.NormFloat64(), 1)
	}
	path, best := l.Select()
	fit := path[best]
	if !slices.Equal(fit.Used, []int{0, 1, 3}) {
		t.Fatalf("selected %v, want all but variable 2", fit.Used)
	}
	for i, want := range []float64{2, 3, 0, -0.004} {
		if math.Abs(fit.Beta[i]-want) > 0.02*math.Abs(want) {
			t.Errorf("β%d = %g, want %g", i, fit.Beta[i], want)
		}
	}
	if fit.R2 < 0.99 || math.Abs(fit.MSE-0.01) > 0.002 || fit.Cp > 4 || len(path) != 4 {
		t.Errorf("R² %g, MSE %g, Cp %g, %d steps", fit.R2, fit.MSE, fit.Cp, len(path))
	}
}

func TestLeastSquaresStaysFinite(t *testing.T) {
	for name, row := range map[string]func(i float64) (x []float64, y float64){
		"zero":      func(float64) ([]float64, float64) { return []float64{0, 0}, 0 },
		"constant":  func(float64) ([]float64, float64) { return []float64{1, 5}, 7 },
		"collinear": func(i float64) ([]float64, float64) { return []float64{i, 2 * i}, 4 * i },
		"infinite":  func(i float64) ([]float64, float64) { return []float64{1 / i, math.NaN()}, 1 / i },
	} {
		for _, rows := range []int{0, 1, 50} {
			l := NewLeastSquares(2)
			for i := range rows {
				x, y := row(float64(i))
				l.Add(x, y, 1)
			}
			path, _ := l.Select()
			for _, fit := range path {
				if !Finite(fit.Beta[0] + fit.Beta[1] + fit.R2 + fit.MSE + fit.Cp) {
					t.Errorf("%s, %d rows: %+v", name, rows, fit)
				}
			}
			if x, y := row(3); rows == 50 && name != "infinite" && math.Abs(Dot(path[0].Beta, x)-y) > 1e-5 {
				t.Errorf("%s: predicts %g, want %g", name, Dot(path[0].Beta, x), y)
			}
		}
	}
}

func TestSolveKeepsThePriorWithoutEvidence(t *testing.T) {
	l := NewLeastSquares(2)
	l.Add([]float64{1, 0}, 3, 1)
	if beta := l.Solve(nil, []float64{1, 9}, 1).Beta; math.Abs(beta[0]-2) > 1e-6 || beta[1] != 9 {
		t.Errorf("β = %v, want halfway to the prior, and the prior", beta)
	}
}

func TestForestLearnsAnInteraction(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	var x, y [][]float64
	for range 3000 {
		row := []float64{rng.Float64(), rng.Float64(), rng.Float64(), 1}
		class := []float64{1, 0}
		if row[0] > 0.5 && row[1] < 0.5 {
			class = []float64{0, 1}
		}
		x, y = append(x, row), append(y, class)
	}
	f := TrainForest(x, y, ForestOptions{Trees: 20, Depth: 8, Leaf: 4})
	out := make([]float64, 2)
	for row, want := range map[[4]float64]float64{{0.9, 0.1, 0.5, 1}: 1, {0.1, 0.1, 0.5, 1}: 0, {0.9, 0.9, 0.5, 1}: 0} {
		if f.Predict(row[:], out); math.Abs(out[1]-want) > 0.2 || math.Abs(out[0]+out[1]-1) > 1e-6 {
			t.Errorf("%v gives %v", row, out)
		}
	}
	if f.Importance[0]+f.Importance[1] < 0.9 || f.Importance[3] != 0 {
		t.Errorf("importance %v", f.Importance)
	}
	if !f.Valid(4, 2) {
		t.Error("a trained forest is not valid")
	}
	if f.Nodes[0].Next = 0; f.Valid(4, 2) {
		t.Error("a forest with a cycle is valid")
	}
}

func TestNDCG(t *testing.T) {
	grades := []float64{3, 0, 1}
	perfect, reversed, tied := NDCG([]float64{9, 1, 5}, grades), NDCG([]float64{1, 9, 5}, grades), NDCG([]float64{1, 1, 1}, grades)
	want := (1/math.Log2(3) + 3.5) / (7 + 1/math.Log2(3))
	if perfect != 1 || math.Abs(reversed-want) > 1e-12 || tied <= reversed || tied >= 1 {
		t.Errorf("perfect %g, reversed %g (want %g), tied %g", perfect, reversed, want, tied)
	}
}
