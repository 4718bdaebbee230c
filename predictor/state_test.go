package predictor

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"os"
	"testing"
	"time"
)

const sampleState = "testdata/model-v1"

func load(data []byte) (*world, error) {
	w := newWorld(0)
	var err error
	w.Model, err = Load(Config{Window: time.Minute}, bytes.NewReader(data))
	return w, err
}

func TestStateSurvivesDowntime(t *testing.T) {
	before := newWorld(0)
	before.steady(20)
	var saved bytes.Buffer
	if err := before.Save(&saved); err != nil {
		t.Fatal(err)
	}
	after, err := load(saved.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	after.Advance(before.now.Add(72 * time.Hour))
	want, got := before.title(t, "t3"), after.title(t, "t3")
	if got.Views != want.Views || got.Rank != want.Rank || math.Abs(got.Forecast/want.Forecast-1) > 0.05 || len(after.Status().Importance) == 0 {
		t.Errorf("%+v became %+v", want, got)
	}
}

func TestVersion1Opens(t *testing.T) {
	data, err := os.ReadFile(sampleState)
	if err != nil {
		t.Fatal(err)
	}
	w, err := load(data)
	if err != nil {
		t.Fatal(err)
	}
	w.Advance(w.now)
	if got := w.title(t, "t1"); got.Views != 600 || got.Rank != Viral || w.Status().Titles != 120 {
		t.Errorf("%+v", got)
	}
	flipped := bytes.Clone(data)
	flipped[len(data)/2] ^= 1
	for _, damaged := range [][]byte{nil, data[:len(data)/2], flipped} {
		if _, err := load(damaged); err == nil {
			t.Errorf("%d damaged bytes were loaded", len(damaged))
		}
	}
}

// FuzzLoad repairs the checksum, so that the input reaches the decoder.
func FuzzLoad(f *testing.F) {
	data, err := os.ReadFile(sampleState)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(data[:len(data)-4])
	f.Fuzz(func(_ *testing.T, body []byte) {
		w, err := load(binary.BigEndian.AppendUint32(bytes.Clone(body), crc32.ChecksumIEEE(body)))
		if err != nil {
			return
		}
		c := w.NewCache(1 << 30)
		w.views("t1", 3)
		store(c, segment("t1", 5), segment("t2", 0))
		w.pass(2 * time.Minute)
		c.Evict()
		w.Titles(5)
	})
}
