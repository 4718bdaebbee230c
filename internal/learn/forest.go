package learn

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

// bins is the number of ranges that a variable is cut into before splits are sought.
const bins = 32

// ForestOptions sizes a forest.
type ForestOptions struct {
	Trees, Depth int
	// Leaf is the fewest observations that a leaf may stand for.
	Leaf int
	Seed uint64
}

// Forest is a random forest of regression trees with several outputs. With one
// output per class, set to 1 or 0, it splits by Gini impurity and predicts class
// probabilities. Its fields are exported for storage.
type Forest struct {
	Outputs int
	Roots   []int32
	Nodes   []Node
	Values  []float32
	// Importance is each variable's share of the error that the splits removed.
	Importance []float64
}

// Node is a split, whose children are Next and Next+1, or a leaf, whose
// Variable is -1 and whose outputs start at Values[Next].
type Node struct {
	Variable, Next int32
	Threshold      float64
}

// TrainForest fits y, a row of outputs for each row of x. It needs at least one row.
func TrainForest(x, y [][]float64, o ForestOptions) *Forest {
	variables := len(x[0])
	g := grower{
		Forest:  &Forest{Outputs: len(y[0]), Importance: make([]float64, variables)},
		options: o, y: y, rng: rand.New(rand.NewPCG(o.Seed, 1)),
		sums: make([]float64, (bins+2)*len(y[0])),
	}
	for v := range variables {
		g.cut(x, v)
	}
	rows := make([]int32, len(x))
	for range o.Trees {
		for i := range rows {
			rows[i] = g.rng.Int32N(int32(len(rows)))
		}
		g.Roots, g.Nodes = append(g.Roots, int32(len(g.Nodes))), append(g.Nodes, Node{})
		g.grow(len(g.Nodes)-1, rows, 0)
	}
	var total float64
	for _, gain := range g.Importance {
		total += gain
	}
	for v := range g.Importance {
		g.Importance[v] /= max(total, math.SmallestNonzeroFloat64)
	}
	return g.Forest
}

// Predict writes the mean of the trees' outputs for x to out.
func (f *Forest) Predict(x, out []float64) {
	clear(out)
	for _, root := range f.Roots {
		n := &f.Nodes[root]
		for n.Variable >= 0 {
			next := n.Next
			if x[n.Variable] > n.Threshold {
				next++
			}
			n = &f.Nodes[next]
		}
		for i := range out {
			out[i] += float64(f.Values[int(n.Next)+i])
		}
	}
	for i := range out {
		out[i] /= float64(len(f.Roots))
	}
}

// Valid reports whether a forest that was read from storage is safe to use with so many variables and outputs.
func (f *Forest) Valid(variables, outputs int) bool {
	for i, n := range f.Nodes {
		leaf := n.Variable < 0 && n.Next >= 0 && int(n.Next)+outputs <= len(f.Values)
		split := n.Variable >= 0 && int(n.Variable) < variables && int(n.Next) > i && int(n.Next)+1 < len(f.Nodes)
		if !leaf && !split {
			return false
		}
	}
	return f.Outputs == outputs && len(f.Importance) == variables && len(f.Roots) > 0 &&
		slices.Min(f.Roots) >= 0 && int(slices.Max(f.Roots)) < len(f.Nodes)
}

type grower struct {
	*Forest
	options ForestOptions
	y       [][]float64
	rng     *rand.Rand
	edges   [][]float64 // by variable: the upper edge of each bin but the last
	binned  [][]uint8   // by variable and row
	sums    []float64
}

// cut bins a variable at its quantiles, which lie closer at the top: demand has a long tail.
func (g *grower) cut(x [][]float64, v int) {
	var values []float64
	for i := 0; i < len(x); i += 1 + len(x)/2048 {
		values = append(values, x[i][v])
	}
	slices.Sort(values)
	var edges []float64
	for b := 1; b < bins; b++ {
		quantile := 1 - math.Pow(1-float64(b)/bins, 1.5)
		edges = append(edges, values[int(quantile*float64(len(values)-1))])
	}
	edges = slices.Compact(edges)
	binned := make([]uint8, len(x))
	for i, row := range x {
		binned[i] = uint8(sort.SearchFloat64s(edges, row[v]))
	}
	g.edges, g.binned = append(g.edges, edges), append(g.binned, binned)
}

func (g *grower) grow(at int, rows []int32, depth int) {
	variable, bin, gain := -1, 0, 1e-12
	if depth < g.options.Depth && len(rows) >= 2*g.options.Leaf {
		for _, v := range g.rng.Perm(len(g.edges))[:(len(g.edges)+1)/2] {
			if b, better := g.bestSplit(v, rows); better > gain {
				variable, bin, gain = v, b, better
			}
		}
	}
	if variable < 0 {
		g.Nodes[at] = Node{Variable: -1, Next: int32(len(g.Values))}
		for o := range g.Outputs {
			var sum float64
			for _, r := range rows {
				sum += g.y[r][o]
			}
			g.Values = append(g.Values, float32(sum/float64(len(rows))))
		}
		return
	}
	left := 0
	for i, r := range rows {
		if int(g.binned[variable][r]) <= bin {
			rows[i], rows[left] = rows[left], r
			left++
		}
	}
	next := len(g.Nodes)
	g.Importance[variable] += gain
	g.Nodes[at] = Node{int32(variable), int32(next), g.edges[variable][bin]}
	g.Nodes = append(g.Nodes, Node{}, Node{})
	g.grow(next, rows[:left], depth+1)
	g.grow(next+1, rows[left:], depth+1)
}

// bestSplit returns the last bin of the left side, and the squared error that the split removes.
func (g *grower) bestSplit(v int, rows []int32) (bin int, gain float64) {
	k := g.Outputs
	clear(g.sums)
	total, left := g.sums[bins*k:][:k], g.sums[(bins+1)*k:]
	var counts [bins]int
	for _, r := range rows {
		b := int(g.binned[v][r])
		counts[b]++
		for o, y := range g.y[r] {
			g.sums[b*k+o] += y
		}
	}
	for i, sum := range g.sums[:bins*k] {
		total[i%k] += sum
	}
	n := 0
	for b := range g.edges[v] {
		n += counts[b]
		var distance float64
		for o := range left {
			left[o] += g.sums[b*k+o]
			d := left[o]/float64(n) - (total[o]-left[o])/float64(len(rows)-n)
			distance += d * d
		}
		if min(n, len(rows)-n) < max(1, g.options.Leaf) {
			continue
		}
		if removed := distance * float64(n) * float64(len(rows)-n) / float64(len(rows)); removed > gain {
			bin, gain = b, removed
		}
	}
	return bin, gain
}

// NDCG is the normalised discounted cumulative gain of ordering items by score,
// given their true grades: 1 for a perfect order. Equal scores share their places.
func NDCG(scores, grades []float64) float64 {
	dcg := func(by []float64) (sum float64) {
		order := make([]int, len(by))
		for i := range order {
			order[i] = i
		}
		sort.Slice(order, func(a, b int) bool { return by[order[a]] > by[order[b]] })
		for from, to := 0, 0; from < len(order); from = to {
			var gain, discount float64
			for ; to < len(order) && (to == from || by[order[to]] == by[order[from]]); to++ {
				gain += math.Exp2(grades[order[to]]) - 1
				discount += 1 / math.Log2(float64(to+2))
			}
			sum += gain * discount / float64(to-from)
		}
		return sum
	}
	if ideal := dcg(grades); ideal > 0 {
		return dcg(scores) / ideal
	}
	return 1
}
