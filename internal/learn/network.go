package learn

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
)

// NetworkOptions shape a network and its training.
type NetworkOptions struct {
	Hidden int
	// Steps is the most steps of training.
	Steps int
	// Decay is added to the squared error for each unit of squared weight.
	Decay float64
	Seed  uint64
}

// Network has one hidden layer of tanh neurons and one linear output. Its fields are exported for storage.
type Network struct {
	Inputs int `json:"inputs"`
	// Weights holds, for each neuron, its input weights, bias and output weight; then the output's bias.
	Weights []float64 `json:"weights"`
}

// TrainNetwork fits a network to y by the Levenberg–Marquardt method. Inputs
// and outputs should be of about unit size. Without rows it returns nil.
func TrainNetwork(x [][]float64, y []float64, o NetworkOptions) *Network {
	if len(x) == 0 {
		return nil
	}
	n := &Network{Inputs: len(x[0]), Weights: make([]float64, o.Hidden*(len(x[0])+2)+1)}
	random := rand.New(rand.NewPCG(o.Seed, 0))
	for i := range n.Weights {
		n.Weights[i] = random.Float64() - 0.5
	}
	damping := 1.0
	for range o.Steps {
		if damping = n.descend(x, y, o.Decay, damping); damping > maxDamping {
			break
		}
	}
	return n
}

const minDamping, maxDamping = 1e-9, 1e9

// descend takes one step that lowers the loss, raising the damping until it
// finds one, and returns the damping for the next. Above maxDamping there is none.
func (n *Network) descend(x [][]float64, y []float64, decay, damping float64) float64 {
	size := len(n.Weights)
	jacobian, misses := mat.NewDense(len(x), size, nil), mat.NewVecDense(len(x), nil)
	for i, row := range x {
		misses.SetVec(i, y[i]-n.forward(row, jacobian.RawRowView(i)))
	}
	weights := mat.NewVecDense(size, n.Weights)
	var curvature mat.SymDense
	var slope, next mat.VecDense
	curvature.SymOuterK(1, jacobian.T())
	slope.MulVec(jacobian.T(), misses)
	slope.AddScaledVec(&slope, -decay, weights)
	loss := mat.Dot(misses, misses) + decay*mat.Dot(weights, weights)
	damped := mat.NewSymDense(size, nil)
	for ; Finite(loss) && damping <= maxDamping; damping *= 10 {
		damped.CopySym(&curvature)
		for i := range size {
			damped.SetSym(i, i, curvature.At(i, i)+decay+damping)
		}
		var cholesky mat.Cholesky
		if !cholesky.Factorize(damped) || cholesky.SolveVecTo(&next, &slope) != nil {
			continue
		}
		next.AddVec(&next, weights)
		trial := Network{n.Inputs, next.RawVector().Data}
		if trial.SquaredError(x, y)+decay*mat.Dot(&next, &next) < loss {
			copy(n.Weights, trial.Weights)
			return max(damping/10, minDamping)
		}
	}
	return math.Inf(1)
}

// forward returns the output and, unless gradient is nil, fills in its derivative by each weight.
func (n *Network) forward(x, gradient []float64) float64 {
	k, last := n.Inputs, len(n.Weights)-1
	out := n.Weights[last]
	for at := 0; at < last; at += k + 2 {
		w := n.Weights[at : at+k+2]
		h := math.Tanh(Dot(w[:k], x) + w[k])
		out += w[k+1] * h
		if gradient != nil {
			slope := w[k+1] * (1 - h*h)
			for i, xi := range x {
				gradient[at+i] = slope * xi
			}
			gradient[at+k], gradient[at+k+1], gradient[last] = slope, h, 1
		}
	}
	return out
}

// Predict returns the output for x.
func (n *Network) Predict(x []float64) float64 { return n.forward(x, nil) }

// SquaredError sums the squared errors over the rows.
func (n *Network) SquaredError(x [][]float64, y []float64) (sum float64) {
	for i, row := range x {
		miss := y[i] - n.Predict(row)
		sum += miss * miss
	}
	return sum
}

// Valid reports whether a stored network is safe to use with so many inputs.
func (n *Network) Valid(inputs int) bool {
	return n.Inputs == inputs && len(n.Weights)%(inputs+2) == 1 && Finite(Dot(n.Weights, n.Weights))
}
