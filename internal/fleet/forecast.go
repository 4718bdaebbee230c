package fleet

import (
	"math"
	"time"

	"playahead/internal/learn"
)

const (
	day = 24 * time.Hour

	// The explanatory variables: capacity, the guide's popularity a period
	// earlier, now and a period later, and harmonics of the time of day.
	harmonics     = 8
	firstHarmonic = 4
	variables     = firstHarmonic + 2*harmonics

	lags, neurons = 5, 10
	// networkRows bounds the cost of training.
	networkRows = 400

	refitError = 0.1
	// firstFit and refitPause count periods.
	firstFit, refitPause = 16, 12
)

// sample is one period of history.
type sample struct {
	Time       time.Time  `json:"time"`
	Demand     float64    `json:"demand"`
	Capacity   float64    `json:"capacity"`
	Popularity [3]float64 `json:"popularity"`
}

// forecaster predicts the fleet's demand by least squares, and what that leaves
// by a small network: Ruiz et al. (2016), section 4. Both work on the change
// from one period to the next. On levels, capacity would explain nearly
// everything, since the planner makes it follow demand.
type forecaster struct {
	History []sample       `json:"history"`
	Beta    []float64      `json:"beta"`
	Network *learn.Network `json:"network"`
	// Scale is the size of a usual residual: the network's unit.
	Scale float64 `json:"scale"`
	// Next is the forecast for the coming period. Missed and Seen are moving averages of its error and of demand.
	Next   float64 `json:"next"`
	Missed float64 `json:"missed"`
	Seen   float64 `json:"seen"`
	Fits   int     `json:"fits"`
	// Fitted counts the samples of the last fit, and Since the periods after it.
	Fitted int `json:"fitted"`
	Since  int `json:"since"`
}

// trustGuide is the model before any fit: demand stays as it is, but for what the guide expects.
func trustGuide() []float64 {
	beta := make([]float64, variables)
	beta[2] = 1
	return beta
}

func (f *forecaster) step(o PlannerOptions, now time.Time, demand, capacity float64, guide []Programme) Forecast {
	if f.Beta == nil {
		f.Beta = trustGuide()
	}
	at := func(t time.Time) sample {
		return sample{t, demand, capacity, [3]float64{popularity(guide, t.Add(-o.Period)), popularity(guide, t), popularity(guide, t.Add(o.Period))}}
	}
	last := at(now)
	if n := len(f.History); n > 0 && follows(f.History[n-1], last, o.Period) {
		f.Missed += (math.Abs(f.Next-demand) - f.Missed) / 4
		f.Seen += (demand - f.Seen) / 4
	}
	f.History = append(f.History[max(0, len(f.History)+1-o.Window):], last)
	relative := f.Missed / max(f.Seen, f.Missed, 1)
	// A young model is also refitted as its history doubles, however well it does.
	if f.Since++; relative > refitError && f.Since >= refitPause && f.Fits > 0 || len(f.History) >= max(firstFit, 2*f.Fitted) {
		f.fit(o)
	}
	forecast := Forecast{Current: demand, Error: relative, Fits: f.Fits}
	recent := append(make([]float64, lags), f.residuals(f.History[max(0, len(f.History)-lags-1):], o.Period)...)
	level := demand
	for range o.Lead {
		next, residual := at(last.Time.Add(o.Period)), 0.0
		if f.Network != nil {
			residual = f.Scale * f.Network.Predict(f.scaled(recent[len(recent)-lags:]))
		}
		level += learn.Dot(f.Beta, change(last, next)) + residual
		if !learn.Finite(level) {
			level = demand
		}
		level = min(max(level, 0), maxBandwidth)
		forecast.Ahead, recent, last = append(forecast.Ahead, level), append(recent, residual), next
	}
	f.Next = forecast.Ahead[0]
	return forecast
}

func popularity(guide []Programme, t time.Time) (total float64) {
	for _, show := range guide {
		if !t.Before(show.Start) && t.Before(show.End) {
			total += show.Bandwidth
		}
	}
	return total
}

// follows is false across a gap in the history, such as a restart.
func follows(a, b sample, period time.Duration) bool {
	gap := b.Time.Sub(a.Time)
	return gap > 0 && gap < 2*period
}

// change is the difference of the explanatory variables from a to b.
func change(a, b sample) []float64 {
	x := make([]float64, variables)
	x[0] = b.Capacity - a.Capacity
	for i := range a.Popularity {
		x[1+i] = b.Popularity[i] - a.Popularity[i]
	}
	from, to := dial(a.Time), dial(b.Time)
	for i, p, q := firstHarmonic, from, to; i < variables; i, p, q = i+2, p*from, q*to {
		x[i], x[i+1] = real(q-p), imag(q-p)
	}
	return x
}

// dial is the time of day as a point on the unit circle.
func dial(t time.Time) complex128 {
	sin, cos := math.Sincos(2 * math.Pi * float64(t.Sub(t.Truncate(day))) / float64(day))
	return complex(cos, sin)
}

// residuals are the changes of demand that the linear model does not explain.
func (f *forecaster) residuals(history []sample, period time.Duration) (z []float64) {
	for i := 1; i < len(history); i++ {
		if a, b := history[i-1], history[i]; follows(a, b, period) {
			z = append(z, b.Demand-a.Demand-learn.Dot(f.Beta, change(a, b)))
		}
	}
	return z
}

func (f *forecaster) scaled(z []float64) []float64 {
	x := make([]float64, len(z))
	for i, v := range z {
		x[i] = v / f.Scale
	}
	return x
}

func (f *forecaster) fit(o PlannerOptions) {
	f.Fits, f.Fitted, f.Since = f.Fits+1, len(f.History), 0
	f.fitLine(o.Period)
	f.fitNetwork(f.residuals(f.History, o.Period), o.Seed)
}

// fitLine weighs a change by the level at which it happened, as the error is
// judged: else a few large events would drown the daily pattern.
func (f *forecaster) fitLine(period time.Duration) {
	problem, mean := learn.NewLeastSquares(variables), 1.0
	for _, s := range f.History {
		mean += s.Demand / float64(len(f.History))
	}
	for i := 1; i < len(f.History); i++ {
		if a, b := f.History[i-1], f.History[i]; follows(a, b, period) {
			level := max(a.Demand, b.Demand, mean)
			problem.Add(change(a, b), b.Demand-a.Demand, mean*mean/(level*level))
		}
	}
	used := []int{0, 1, 2, 3}
	// Part of a day says nothing of the rest.
	if time.Duration(problem.N)*period >= day && problem.N >= 2*variables {
		used = nil
	}
	f.Beta = problem.Solve(used, trustGuide(), 0.02).Beta
}

// fitNetwork keeps the network only if it helps on rows that it was not trained on.
func (f *forecaster) fitNetwork(z []float64, seed uint64) {
	z = z[max(0, len(z)-networkRows-lags):]
	f.Network, f.Scale = nil, math.Sqrt(learn.Dot(z, z)/float64(max(len(z), 1)))
	if len(z) < 4*neurons+lags || f.Scale < 1 {
		return
	}
	z = f.scaled(z)
	var x [][]float64
	for i := lags; i < len(z); i++ {
		x = append(x, z[i-lags:i])
	}
	y, split := z[lags:], len(x)*3/4
	network := learn.TrainNetwork(x[:split], y[:split], learn.NetworkOptions{Hidden: neurons, Steps: 12, Decay: 1, Seed: seed})
	if network.SquaredError(x[split:], y[split:]) < learn.Dot(y[split:], y[split:]) {
		f.Network = network
	}
}
