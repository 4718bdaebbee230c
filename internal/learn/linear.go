// Package learn holds the statistical methods that the forecasts are built
// from. Every function is deterministic, and stays finite on degenerate data.
package learn

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// ridge is added to the scaled normal equations, so that collinear variables share their weight.
const ridge = 1e-8

// LeastSquares gathers weighted observations as normal equations, so its size
// depends on the number of variables alone. Its fields are exported for storage.
type LeastSquares struct {
	XX []float64 // Σ w·x·xᵀ, row by row; only the upper triangle is kept
	XY []float64 // Σ w·x·y
	// YY is Σ w·y², Y is Σ w·y, W is Σ w, and N counts the observations.
	YY, Y, W, N float64
}

// NewLeastSquares returns an empty problem. For an intercept, make one variable always 1.
func NewLeastSquares(variables int) *LeastSquares {
	return &LeastSquares{XX: make([]float64, variables*variables), XY: make([]float64, variables)}
}

// Add notes that x came with y. An observation that is not finite is ignored.
func (l *LeastSquares) Add(x []float64, y, weight float64) {
	if !Finite(weight*y*y + weight*Dot(x, x)) {
		return
	}
	k := len(l.XY)
	for i, xi := range x {
		if xi == 0 {
			continue
		}
		wx, row := weight*xi, l.XX[i*k+i:i*k+k]
		for j, xj := range x[i:] {
			row[j] += wx * xj
		}
		l.XY[i] += wx * y
	}
	l.YY, l.Y, l.W, l.N = l.YY+weight*y*y, l.Y+weight*y, l.W+weight, l.N+1
}

// Blend makes l count keep times as much as it did, and adds the observations of other.
func (l *LeastSquares) Blend(keep float64, other *LeastSquares) {
	for i := range l.XX {
		l.XX[i] = keep*l.XX[i] + other.XX[i]
	}
	for i := range l.XY {
		l.XY[i] = keep*l.XY[i] + other.XY[i]
	}
	l.YY, l.Y, l.W, l.N = keep*l.YY+other.YY, keep*l.Y+other.Y, keep*l.W+other.W, keep*l.N+other.N
}

// Fit is a linear model and how well it explains its observations.
type Fit struct {
	// Beta has a coefficient for each variable; that of an unused one is 0.
	Beta []float64
	Used []int
	R2   float64
	MSE  float64
	// Cp is Mallows' statistic. Select sets it.
	Cp float64
}

// Solve fits the used variables, or all if used is nil. The coefficients are
// drawn towards prior, which may be nil, as if it had been seen to hold in a
// share pull of the observations. A variable without data keeps its prior.
func (l *LeastSquares) Solve(used []int, prior []float64, pull float64) Fit {
	k := len(l.XY)
	if used == nil {
		for i := range k {
			used = append(used, i)
		}
	}
	fit := Fit{Beta: make([]float64, k), Used: used}
	var active []int
	var scale []float64
	for _, i := range used {
		if prior != nil {
			fit.Beta[i] = prior[i]
		}
		if d := l.XX[i*k+i]; d > 1e-200 {
			active, scale = append(active, i), append(scale, 1/math.Sqrt(d))
		}
	}
	if n := len(active); n > 0 {
		a, b := mat.NewSymDense(n, nil), mat.NewVecDense(n, nil)
		for p, i := range active {
			for q, j := range active[p:] {
				a.SetSym(p, p+q, l.at(i, j)*scale[p]*scale[p+q])
			}
			a.SetSym(p, p, 1+ridge+pull)
			b.SetVec(p, l.XY[i]*scale[p]+(ridge+pull)*fit.Beta[i]/scale[p])
		}
		var cholesky mat.Cholesky
		var x mat.VecDense
		if cholesky.Factorize(a) && cholesky.SolveVecTo(&x, b) == nil && Finite(mat.Sum(&x)) {
			for p, i := range active {
				fit.Beta[i] = x.AtVec(p) * scale[p]
			}
		}
	}
	if l.W > 0 {
		residual := l.residual(fit.Beta)
		fit.MSE = residual / l.W
		if spread := l.YY - l.Y*l.Y/l.W; spread > 1e-12*l.YY {
			fit.R2 = 1 - residual/spread
		}
	}
	return fit
}

func (l *LeastSquares) at(i, j int) float64 { return l.XX[min(i, j)*len(l.XY)+max(i, j)] }

// residual is the weighted sum of squared errors of beta.
func (l *LeastSquares) residual(beta []float64) float64 {
	sum := l.YY - 2*Dot(beta, l.XY)
	for i, bi := range beta {
		for j, bj := range beta {
			sum += bi * bj * l.at(i, j)
		}
	}
	return max(0, sum)
}

// Select drops variables one by one, each time the one whose loss raises the
// error least. It returns every fit on the way, the full one first, and the
// index of that with the lowest Mallows' Cp.
func (l *LeastSquares) Select() (path []Fit, best int) {
	fit := l.Solve(nil, nil, 0)
	variance := max(fit.MSE*l.W, 1e-12*l.YY, math.SmallestNonzeroFloat64) / max(1, l.N-float64(len(fit.Used)))
	for {
		if fit.Cp = 2*float64(len(fit.Used)) - l.N; fit.MSE > 0 {
			fit.Cp += fit.MSE * l.W / variance
		}
		if path = append(path, fit); fit.Cp <= path[best].Cp {
			best = len(path) - 1
		}
		if len(fit.Used) <= 1 {
			return path, best
		}
		used := fit.Used
		for i := range used {
			if smaller := l.Solve(slices.Delete(slices.Clone(used), i, i+1), nil, 0); i == 0 || smaller.MSE < fit.MSE {
				fit = smaller
			}
		}
	}
}

// Dot is the scalar product of two vectors of one length.
func Dot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// Finite reports whether v is neither infinite nor NaN.
func Finite(v float64) bool { return !math.IsNaN(v - v) }
