package learn

import (
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// PCA projects vectors onto the directions in which a sample of them varied most.
type PCA struct {
	mean []float64
	axes [][]float64
}

// FitPCA finds up to so many components of the rows of x, the widest first.
// It leaves out those along which nothing varies, so there may be none.
func FitPCA(x [][]float64, components int) *PCA {
	if len(x) < 2 || len(x[0]) == 0 {
		return &PCA{}
	}
	p := &PCA{mean: make([]float64, len(x[0]))}
	data := mat.NewDense(len(x), len(p.mean), nil)
	for i, row := range x {
		data.SetRow(i, row)
		for v, value := range row {
			if !Finite(value) {
				return &PCA{}
			}
			p.mean[v] += value / float64(len(x))
		}
	}
	// With many more rows than variables, this is far cheaper than decomposing the data.
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, data, nil)
	var eigen mat.EigenSym
	if !eigen.Factorize(&covariance, true) {
		return &PCA{}
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	variances := eigen.Values(nil) // ascending
	for v := len(variances) - 1; v >= 0 && len(p.axes) < components && variances[v] > 1e-10; v-- {
		p.axes = append(p.axes, mat.Col(nil, v, &vectors))
	}
	return p
}

// Project appends the components of x to out.
func (p *PCA) Project(out, x []float64) []float64 {
	for _, axis := range p.axes {
		var sum float64
		for v, weight := range axis {
			sum += weight * (x[v] - p.mean[v])
		}
		out = append(out, sum)
	}
	return out
}
