package replay

import (
	"errors"
	"math"
	"slices"
	"time"

	"playahead/internal/learn"
	"playahead/predictor"
)

// The regressions are those of Ben Abdelkrim (2016), section 3.3: tomorrow's views from today's variables.
func variableNames() []string {
	return []string{"constant", "views", "watch_min", "shares", "age_days"}
}

func (d *demand) variables() []float64 { return []float64{1, d.views, d.watched, d.shares, d.age} }

// rowsPerVariable is how many observations a dynamic fit waits for. With fewer it fits noise.
const rowsPerVariable = 5

// alpha is the weight of the last day's coefficients in the hybrid's.
const alpha = 0.5

// Forecasts compares ways to forecast a title's views for the next day.
type Forecasts struct {
	Days int `json:"days"`
	// TrainingRows are those of the static fit. All methods are scored on the later ScoredRows.
	TrainingRows int     `json:"training_rows"`
	ScoredRows   int     `json:"scored_rows"`
	Alpha        float64 `json:"alpha"`
	// Selection is the static fit's way from all variables down to one.
	Selection []Step  `json:"selection"`
	Results   []Score `json:"results"`
}

// Step is a static fit on some of the variables.
type Step struct {
	Variables []string `json:"variables"`
	R2        float64  `json:"r2"`
	MSE       float64  `json:"mse"`
	Cp        float64  `json:"cp"`
	Chosen    bool     `json:"chosen"`
}

// Score is one method's errors.
type Score struct {
	Method string  `json:"method"`
	R2     float64 `json:"r2"`
	MSE    float64 `json:"mse"`
	MAE    float64 `json:"mae"`
}

// pair is a title's day and its views on the day after.
type pair struct {
	*demand
	then float64
}

// pairsOf returns, for each day, the titles that also have a row on the next date.
func pairsOf(days []*Day) (pairs [][]pair, total int) {
	pairs = make([][]pair, len(days))
	for i := 0; i+1 < len(days); i++ {
		today, next := days[i], days[i+1]
		for j := range today.rows {
			if k, ok := next.byTitle[today.rows[j].title]; ok && next.Date.Sub(today.Date) == day {
				pairs[i] = append(pairs[i], pair{&today.rows[j], next.rows[k].views})
			}
		}
		total += len(pairs[i])
	}
	return pairs, total
}

// Forecast scores each method strictly forward in time. The static fit is made on
// the first days, which hold a share warmup of the rows; the rest are scored.
func Forecast(days []*Day, warmup float64, progress Progress) (*Forecasts, error) {
	pairs, total := pairsOf(days)
	f, first := &Forecasts{Days: len(days), Alpha: alpha}, 0
	for ; first < len(days) && float64(f.TrainingRows) < max(1, warmup*float64(total)); first++ {
		f.TrainingRows += len(pairs[first])
	}
	if f.ScoredRows = total - f.TrainingRows; f.ScoredRows == 0 {
		return nil, errors.New("no day is left to score: give titles with three days in a row or more, or lower --warmup")
	}
	fits := newFits(slices.Concat(pairs[:first]...))
	f.Selection = fits.selection
	bar := progress.bar("forecasting", int64(len(days)))
	defer bar.end()

	model, truth := predictor.New(predictor.Config{Window: day}), learn.NewLeastSquares(0)
	f.Results = []Score{{Method: "last-window"}, {Method: "static"}, {Method: "dynamic"}, {Method: "hybrid"}, {Method: "production"}}
	for i, d := range days {
		d.teach(model)
		if bar.add(1); i >= first {
			for _, p := range pairs[i] {
				x := p.variables()
				known, _ := model.Title(p.title)
				f.score(p.then, p.views, learn.Dot(fits.static, x), learn.Dot(fits.dynamic, x), learn.Dot(fits.hybrid, x), known.Forecast)
				truth.Add(nil, p.then, 1)
			}
		}
		fits.learn(pairs[i], i >= first)
	}
	for i := range f.Results {
		s := &f.Results[i]
		if spread := truth.YY - truth.Y*truth.Y/truth.W; spread > 1e-12*truth.YY {
			s.R2 = 1 - s.MSE/spread
		}
		s.MSE, s.MAE = s.MSE/truth.W, s.MAE/truth.W
	}
	return f, nil
}

// score adds up the errors of forecasts, which are in the order of the results.
func (f *Forecasts) score(views float64, forecasts ...float64) {
	for i, forecast := range forecasts {
		miss := math.Abs(max(0, forecast) - views)
		f.Results[i].MSE += miss * miss
		f.Results[i].MAE += miss
	}
}

// teach takes the model through the day, and closes its window.
func (d *Day) teach(model *predictor.Model) {
	advance := func(to time.Time) {
		if refit := model.Advance(to); refit != nil {
			refit()
		}
	}
	advance(d.Date)
	for _, row := range d.rows {
		// A time.Duration holds 150 million minutes, and a hit may have more in a day.
		a := predictor.Activity{Title: row.title, Views: row.views, Shares: row.shares, Watched: seconds(60 * min(row.watched, 150e6))}
		if row.dated {
			a.Published = d.Date.Add(-time.Duration(row.age * float64(day)))
		}
		model.Add(d.Date.Add(day/2), a)
	}
	advance(d.Date.Add(day))
}

// fits holds the coefficients of the three regressions.
type fits struct {
	static, dynamic, hybrid []float64
	used                    []int
	selection               []Step
	window                  *learn.LeastSquares
}

func newFits(training []pair) *fits {
	names := variableNames()
	all := learn.NewLeastSquares(len(names))
	for _, p := range training {
		all.Add(p.variables(), p.then, 1)
	}
	path, best := all.Select()
	beta := path[best].Beta
	f := &fits{static: beta, dynamic: beta, hybrid: slices.Clone(beta), used: path[best].Used, window: learn.NewLeastSquares(len(names))}
	for i, fit := range path {
		step := Step{R2: fit.R2, MSE: fit.MSE, Cp: fit.Cp, Chosen: i == best}
		for _, variable := range fit.Used {
			step.Variables = append(step.Variables, names[variable])
		}
		f.selection = append(f.selection, step)
	}
	return f
}

// learn refits on a day whose outcome is now known. The hybrid moves only once the static fit's days are past.
func (f *fits) learn(pairs []pair, blend bool) {
	for _, p := range pairs {
		f.window.Add(p.variables(), p.then, 1)
	}
	if int(f.window.N) < rowsPerVariable*len(f.used) {
		return
	}
	f.dynamic, f.window = f.window.Solve(f.used, nil, 0).Beta, learn.NewLeastSquares(len(f.static))
	for i := 0; blend && i < len(f.hybrid); i++ {
		f.hybrid[i] = alpha*f.dynamic[i] + (1-alpha)*f.hybrid[i]
	}
}
