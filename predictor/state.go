package predictor

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"playahead/internal/learn"
)

// A saved model is the magic line, gob values, and a CRC-32 of all that. The
// values are one snapshot and then batches of titles, the last one empty.
// testdata/model-v1.txt lists their fields, and the variables that the fits are of.
const (
	stateMagic    = "playahead model %d\n"
	stateVersion  = 1
	maxStateBytes = 512 << 20
)

// snapshot is the model without its titles. Sessions are not saved: viewers who go on start new ones.
type snapshot struct {
	Now, Started float64
	All          audience
	Short, Long  regression
	Habits       habits
	Forest       *learn.Forest
	Shares       [ranks]float64
	NDCG         ratio
	Totals       smoother
}

// Save writes all that the model has learnt. The model keeps serving meanwhile.
func (m *Model) Save(w io.Writer) error {
	m.mu.Lock()
	d, r := &m.demand, &m.ranker
	s := &snapshot{m.now, d.Started, d.All, d.Short, d.Long, m.habits, r.Forest, r.Shares, r.NDCG, d.Totals}
	m.mu.Unlock()

	sum := crc32.NewIEEE()
	both := io.MultiWriter(w, sum)
	if _, err := fmt.Fprintf(both, stateMagic, stateVersion); err != nil {
		return err
	}
	out := gob.NewEncoder(both)
	if err := out.Encode(s); err != nil {
		return err
	}
	for from := 0; ; from += 1024 {
		batch := m.factsFrom(from, 1024)
		if err := out.Encode(batch); err != nil {
			return err
		}
		if len(batch) == 0 {
			return binary.Write(w, binary.BigEndian, sum.Sum32())
		}
	}
}

func (m *Model) factsFrom(from, n int) (batch []facts) {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := m.titles.all
	for _, t := range all[min(from, len(all)):min(from+n, len(all))] {
		f := t.facts
		f.Representations = slices.Clone(f.Representations)
		batch = append(batch, f)
	}
	return batch
}

// Load returns the model that Save wrote to r.
func Load(c Config, r io.Reader) (*Model, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxStateBytes))
	if err != nil {
		return nil, err
	}
	version := 0
	_, _ = fmt.Fscanf(bytes.NewReader(data), stateMagic, &version)
	magic := fmt.Appendf(nil, stateMagic, stateVersion)
	if version > stateVersion {
		return nil, fmt.Errorf("the saved model has format %d, newer than %d; upgrade Playahead to read it", version, stateVersion)
	} else if len(data) < len(magic)+4 || !bytes.HasPrefix(data, magic) {
		return nil, errors.New("not a saved model")
	}
	body, sum := data[:len(data)-4], binary.BigEndian.Uint32(data[len(data)-4:])
	if crc32.ChecksumIEEE(body) != sum {
		return nil, errors.New("the saved model is damaged: its checksum is wrong")
	}
	m := New(c)
	if err := m.restore(gob.NewDecoder(bytes.NewReader(body[len(magic):]))); err != nil {
		return nil, fmt.Errorf("the saved model is damaged: %w", err)
	}
	return m, nil
}

func (m *Model) restore(in *gob.Decoder) error {
	var s snapshot
	if err := in.Decode(&s); err != nil {
		return err
	}
	if !s.valid() {
		return errors.New("its fits have the wrong shape")
	}
	d, r := &m.demand, &m.ranker
	d.Started, d.All, d.Short, d.Long, m.habits, r.Shares, r.NDCG = s.Started, s.All, s.Short, s.Long, s.Habits, s.Shares, s.NDCG
	d.Totals = s.Totals
	if m.without&Forest == 0 {
		r.Forest = s.Forest
	}
	// A restored forest stands until there are as many new lessons as it was trained on.
	if r.Forest != nil {
		r.learnt, r.labelled, r.trainedIn = maxLessons/4, maxLessons/4, d.All.Window
	}
	m.habits.refresh()
	m.saved = s.Now
	for {
		var batch []facts
		if err := in.Decode(&batch); err != nil || len(batch) == 0 {
			return err
		}
		for _, f := range batch {
			if !f.valid() {
				return errors.New("a title has impossible values")
			}
			t := m.title(f.Name)
			if t.facts = f; t.Audience.Decayed[2] > 1 {
				d.viewed(t)
			}
		}
	}
}

func (s *snapshot) valid() bool {
	for _, r := range []*regression{&s.Short, &s.Long} {
		if r.Evidence == nil || len(r.Evidence.XY) != variables || len(r.Evidence.XX) != variables*variables ||
			!slices.IsSorted(r.Used) || slices.ContainsFunc(r.Used, func(i int) bool { return i < 0 || i >= variables }) {
			return false
		}
	}
	trusted := func(t trust) bool { return 0 <= t.Best && t.Best < len(t.Loss) }
	return 0 <= s.Totals.Best && s.Totals.Best < len(s.Totals.Levels) && trusted(s.Habits.ChoiceTrust) && trusted(s.Habits.ExitTrust) && (s.Forest == nil || s.Forest.Valid(len(measurements{}), ranks))
}

func (f *facts) valid() bool {
	return f.Unit >= 0 && f.Length >= 0 && len(f.Representations) <= maxRepresentations &&
		!slices.ContainsFunc(f.Representations, func(r representation) bool { return r.Track >= tracks })
}

// resume moves the times of a loaded model to the present. Time spent down is
// no evidence that titles have cooled, and the clock may even have gone back.
func (m *Model) resume(now float64) {
	shift := now - m.saved
	move := func(times ...*float64) {
		for _, t := range times {
			if *t != 0 {
				*t += shift
			}
		}
	}
	move(&m.demand.Started, &m.demand.All.At)
	for _, t := range m.titles.all {
		move(&t.Born, &t.Audience.At, &t.Starts[0], &t.Starts[1], &t.Starts[2], &t.Starts[3], &t.Starts[4])
	}
	m.saved = 0
}
