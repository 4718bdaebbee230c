package predictor

import (
	"math"
	"slices"

	"playahead/internal/learn"
)

// The regression's variables. Each is a title's share of something, so that the
// coefficients hold by day and by night, and on nodes of any size.
const (
	varDecayed     = 0 // one for each scale
	varViews       = iota + scales - 1
	varWatch       // this and the next three are of the last window, as varViews is
	varShares      //
	varSubscribers //
	varReactions   //
	varYoung       // recent views, fading with the title's age
	varLifetime    // views per unit of age
	varSpreadShort
	varSpreadLong
	varConstant
	varForest
	variables
)

func variableName(i int) string {
	return [variables]string{
		"views_1", "views_6", "views_36", "views_144", "views_432", "views_1728",
		"views", "watch_time", "shares", "subscribers", "reactions", "age", "lifetime_rate",
		"spread_36", "spread_432", "constant", "forest",
	}[i]
}

type vector = [variables]float64

// staticBeta is where every fit starts: all time scales count alike.
func staticBeta() (beta vector) {
	for i := range scales {
		beta[varDecayed+i] = 1.0 / scales
	}
	return beta
}

const (
	// fitWindows is the longest that a window's evidence counts, and fitViews
	// the number of newer views after which it has faded as well.
	fitWindows = 432
	fitViews   = 1e6
	// priorViews is how much evidence the starting coefficients are worth.
	priorViews = 20
	// overdispersion is the variance of a title's true demand, relative to its squared forecast.
	overdispersion = 0.1
	// selectEvery is how many windows pass between selections of variables, once there are selectViews views.
	selectEvery = 48
	selectViews = 2000
)

// regression forecasts a title's share of the views of the coming windows.
//
// It is Ben Abdelkrim's hybrid regression (2016): start from a static fit, then
// β ← α·β(last window) + (1−α)·β. Here α is not fixed. Blending the normal
// equations makes it the last window's part of all the evidence, for each
// direction of β, so a quiet window with three views cannot upset the fit.
// Its fields are exported for storage.
type regression struct {
	Beta     vector
	Evidence *learn.LeastSquares
	Views    float64 // in the evidence
	Fits     int
	Used     []int // nil means all
	R2, MSE  float64
	Cp       float64
	// Repeat is how far the forecast leans on the last window alone: the weight
	// that would lately have given the least squared error. The fit weighs all
	// titles alike, so it may be slack about a few giants whose views hardly change.
	Repeat ratio
}

// forecast is a title's expected share.
func (r *regression) forecast(x *vector) float64 {
	fitted := share(&r.Beta, x)
	return fitted + min(1, max(0, r.Repeat.or(0, 1e-30)))*(x[varViews]-fitted)
}

func newRegression() regression {
	return regression{Beta: staticBeta(), Evidence: learn.NewLeastSquares(variables)}
}

// share applies beta. A linear model can go below zero; the floor keeps cold titles in order.
func share(beta, x *vector) float64 {
	var floor float64
	for _, v := range x[varDecayed : varDecayed+scales] {
		floor += v / scales
	}
	return min(1, max(learn.Dot(beta[:], x[:]), floor/16))
}

// observation is a title's variables at one moment, and the views that followed.
type observation struct {
	x     vector
	views float64
}

// evidenceOf gathers observations that shared total views among all titles.
// Counts vary as much as their mean, so each is weighed by the inverse of its forecast.
func evidenceOf(rows []observation, total float64, beta *vector) (evidence *learn.LeastSquares, views float64) {
	evidence = learn.NewLeastSquares(variables)
	static := staticBeta()
	for i := range rows {
		r := &rows[i]
		expected := (share(beta, &r.x) + share(&static, &r.x)) / 2
		if total > 0 && expected > 0 {
			// Beyond chance, titles also differ from their forecast by some part of it.
			evidence.Add(r.x[:], r.views/total, 1/(expected/total+overdispersion*expected*expected))
			views += r.views
		}
	}
	return evidence, views
}

// refitted returns the regression after one more window's observations.
func (r regression) refitted(rows []observation, total float64) regression {
	fresh, views := evidenceOf(rows, total, &r.Beta)
	if views == 0 {
		return r
	}
	r.Repeat.fade(1 - 1.0/longWindows)
	for i := range rows {
		fitted := share(&r.Beta, &rows[i].x)
		step := rows[i].x[varViews] - fitted
		r.Repeat.add(step*(rows[i].views/total-fitted), step*step)
	}
	keep := math.Exp(-1.0/fitWindows - min(0.3, views/fitViews))
	evidence := learn.NewLeastSquares(variables)
	evidence.Blend(0, r.Evidence)
	evidence.Blend(keep, fresh)
	r.Evidence, r.Views = evidence, keep*r.Views+views
	if r.Views >= selectViews && (r.Fits%selectEvery == 0 || r.Used == nil) {
		path, best := evidence.Select()
		r.Used, r.Cp = slices.Clone(path[best].Used), path[best].Cp
	}
	r.Fits++
	static := staticBeta()
	fit := evidence.Solve(r.Used, static[:], priorViews/r.Views)
	r.Beta, r.R2, r.MSE = vector(fit.Beta), fit.R2, fit.MSE
	return r
}
