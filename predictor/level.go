package predictor

// smoother forecasts a series by exponential smoothing, with whichever of
// several gains has lately erred least. Its fields are exported for storage.
type smoother struct {
	Levels, Errors [6]float64
	Best           int
}

func gain(i int) float64 { return [...]float64{1, 0.8, 0.6, 0.4, 0.2, 0.1}[i] }

func (s *smoother) add(value float64, first bool) {
	for i, level := range s.Levels {
		if first {
			level = value
		}
		miss := value - level
		s.Levels[i], s.Errors[i] = level+gain(i)*miss, s.Errors[i]*(1-1.0/longWindows)+miss*miss
	}
	for i, e := range s.Errors {
		if e < s.Errors[s.Best] {
			s.Best = i
		}
	}
}

// nextWindowViews forecasts the views of all titles together. Those of the
// present window take over from the smoothed past as it goes by.
func (m *Model) nextWindowViews() float64 {
	d := &m.demand
	left := min(1, max(0, d.closes-m.now)/m.window)
	if d.All.Window == 0 {
		return float64(d.All.This.Views) / max(0.25, 1-left)
	}
	return float64(d.All.This.Views) + left*d.Totals.Levels[d.Totals.Best]
}
