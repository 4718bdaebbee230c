package gossip

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"playahead/internal/testkit"
)

func TestPurgesReachEveryNodeOnceAndInOrder(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Key: testKey})
	b, c := start(t, Config{Key: testKey}, a), start(t, Config{Key: testKey}, a)
	meet(t, a, b, c)
	want := []Purge{b.purge(t, strings.Repeat("\xff", maxPurgeValue))}
	if !slices.Equal(b.purged(), want) {
		t.Error("Purge returned before OnPurge")
	}
	for i := range 20 {
		want = append(want, b.purge(t, fmt.Sprint("/v/", i)))
	}
	b.Close() // at once: leaving hands them over
	agree(t, a, b, c)
	if !slices.Equal(a.purged(), want) || !slices.Equal(c.purged(), want) {
		t.Errorf("applied %d and %d purges of %d", len(a.purged()), len(c.purged()), len(want))
	}
}

func TestPurgeTravelsAroundACut(t *testing.T) {
	t.Parallel()
	a := start(t, Config{})
	b, c := start(t, Config{}, a), start(t, Config{}, a)
	meet(t, a, b, c)
	separate(b, c)
	want := []Purge{b.purge(t, "/v/")}
	for range 1000 {
		c.Sync(a.Self())
	}
	agree(t, a, b, c)
	if !slices.Equal(c.purged(), want) {
		t.Errorf("applied %v", c.purged())
	}
}

func TestRestartedSeedAppliesOnlyWhatItMissed(t *testing.T) {
	t.Parallel()
	a := start(t, Config{})
	b, c := start(t, Config{}, a), start(t, Config{}, a)
	meet(t, a, b, c)
	b.purge(t, "/seen/")
	agree(t, a, b, c)
	a.kill()
	missed := b.purge(t, "/missed/")
	agree(t, b, c)
	b.Close() // its maker is gone too

	began := time.Now()
	a = start(t, a.config) // it has no seeds of its own
	if len(a.purged()) == 0 && time.Since(began) < startWait {
		t.Error("Join returned early, without the missed purge")
	}
	agree(t, a, c)
	if !slices.Equal(a.purged(), []Purge{missed}) {
		t.Errorf("applied %v", a.purged())
	}
}

func TestNodeAwayLongerThanTheLogPurgesEverything(t *testing.T) {
	t.Parallel()
	away := start(t, Config{})
	away.Close()
	a := start(t, Config{})
	a.purges.file = &purgeFile{} // spares 500 disk syncs
	for range maxLogBytes/maxPurgeValue + 1 {
		a.purge(t, strings.Repeat("x", maxPurgeValue))
	}
	back := start(t, away.config, a)
	agree(t, a, back)
	next := a.purge(t, "/next/")
	agree(t, a, back)
	if !slices.Equal(back.purged(), []Purge{{Kind: "all"}, next}) {
		t.Errorf("applied %d purges", len(back.purged()))
	}
	back.Close()
	if again := start(t, away.config); again.PurgeDigest() != a.PurgeDigest() || len(again.purged()) > 0 {
		t.Error("a restart forgot the purges")
	}
}

func TestBadPurgeIsRefused(t *testing.T) {
	t.Parallel()
	a := start(t, Config{})
	for _, p := range []Purge{{}, {Kind: "url"}, {Kind: "url", Value: strings.Repeat("x", 8193)}, {Kind: "all", Host: strings.Repeat("x", 513)}} {
		if a.Purge(p) == nil || len(a.purged()) > 0 {
			t.Errorf("accepted %.40v", p)
		}
	}
}

// offline opens a purge log that has no network.
func offline(t testing.TB, dir string, onPurge func(Purge)) *purgeLog {
	t.Helper()
	l, err := openPurgeLog(Config{DataDir: dir, Log: zap.NewNop(), Now: time.Now, OnPurge: onPurge})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func pull(t testing.TB, to, from *purgeLog) {
	t.Helper()
	missing, _ := from.compare(to.marks())
	if _, err := to.apply(decodeBatch(&reader{rest: missing.appendTo(nil)})); err != nil {
		t.Fatal(err)
	}
}

func originate(t testing.TB, l *purgeLog, value string) (made entry) {
	t.Helper()
	if err := l.originate(Purge{Kind: "url", Value: value}, func(e entry) { made = e }); err != nil {
		t.Fatal(err)
	}
	return made
}

func TestAnyOrderOfDeliveryAppliesEachPurgeOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var logs [4]*purgeLog
	var applied [4][]string
	for i := range logs {
		logs[i] = offline(t, "", func(p Purge) { applied[i] = append(applied[i], p.Value) })
	}
	made := []entry{originate(t, logs[0], "first")}
	for step := range 1500 {
		i, j := random.IntN(4), random.IntN(4)
		switch random.IntN(4) {
		case 0:
			made = append(made, originate(t, logs[i], fmt.Sprint(step)))
		case 1:
			pull(t, logs[i], logs[j])
		default:
			_, _ = logs[i].apply(batch{entries: []entry{made[max(0, len(made)-1-random.IntN(8))]}})
		}
		slices.Sort(applied[i])
		if slices.Equal(applied[i], applied[j]) != (*logs[i].digest.Load() == *logs[j].digest.Load()) {
			t.Fatalf("step %d: the digests do not follow the purges", step)
		}
	}
	for _, l := range logs {
		pull(t, logs[0], l)
	}
	slices.Sort(applied[0])
	if n := len(applied[0]); n != len(made) || len(slices.Compact(applied[0])) != n {
		t.Errorf("applied %d of %d", n, len(made))
	}
}

func TestNewcomerSkipsTheBacklogButPassesItOn(t *testing.T) {
	var byNewcomer, byOld []Purge
	source := offline(t, "", func(Purge) {})
	for i := range 100 {
		originate(t, source, fmt.Sprint(i))
	}
	newcomer := offline(t, "", func(p Purge) { byNewcomer = append(byNewcomer, p) })
	newcomer.newcomer.Store(true)
	pull(t, newcomer, source)
	pull(t, offline(t, "", func(p Purge) { byOld = append(byOld, p) }), newcomer)
	if !slices.Equal(byNewcomer, []Purge{{Kind: "all"}}) || len(byOld) != 100 {
		t.Errorf("the newcomer applied %d purges, and the old node %d", len(byNewcomer), len(byOld))
	}
}

func TestForgottenSourcesDoNotComeBack(t *testing.T) {
	calls := 0
	full, behind := offline(t, "", func(Purge) { calls++ }), offline(t, "", func(Purge) {})
	full.history.add(batch{entries: []entry{originate(t, behind, "/old")}})
	for i := range uint64(maxSources) {
		full.history.add(batch{marks: marks{i: {1, full.history.latest + 1}}})
	}
	pull(t, full, behind)
	pull(t, behind, full)
	if calls > 0 || len(behind.history.marks) != maxSources || behind.history.digest != full.history.digest {
		t.Errorf("%d purges, %d sources, digests %x and %x", calls, len(behind.history.marks), behind.history.digest, full.history.digest)
	}
}

func TestPurgeCountsAsAppliedOnlyAfterOnPurge(t *testing.T) {
	dir, calls := t.TempDir(), 0
	var l *purgeLog
	l = offline(t, dir, func(p Purge) {
		calls++
		if afterCrash := offline(t, dir, nil); len(afterCrash.marks()) > 0 || *l.digest.Load() != formatID(0) || p.Kind != "all" {
			t.Errorf("recorded too early, or %v not widened", p)
		}
	})
	_, _ = l.apply(batch{entries: []entry{{7, mark{1, 1}, Purge{Kind: "of a later version"}}}})
	if calls != 1 || len(offline(t, dir, nil).marks()) != 1 {
		t.Error("not applied or not recorded")
	}
}

func TestPurgeFileIsBoundedAndSurvivesATornEnd(t *testing.T) {
	dir := t.TempDir()
	path, l := filepath.Join(dir, purgeFileName), offline(t, dir, func(Purge) {})
	const count = 1100
	for seq := range uint64(count) {
		_, _ = l.apply(batch{entries: []entry{{7, mark{seq + 1, seq}, Purge{Kind: "url", Value: strings.Repeat("x", maxPurgeValue)}}}})
	}
	info, err := os.Stat(path)
	if err != nil || info.Size() > maxPurgeFileBytes || os.Truncate(path, info.Size()-3) != nil {
		t.Fatal(info, err)
	}
	calls := 0
	pull(t, offline(t, dir, func(Purge) { calls++ }), l)
	if got := offline(t, dir, nil).marks()[7].seq; calls != 1 || got != count {
		t.Errorf("applied %d again and reached %d", calls, got)
	}
}

func TestVersion1FilesOpen(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	saved, isNew, err := loadNodeFile(dir, zap.NewNop())
	if err != nil || isNew || saved.ID != "5f0c1e7a9b3d2c48" || fmt.Sprint(saved.Peers) != "[127.0.0.1:7947]" {
		t.Errorf("read %v, %v", saved, err)
	}
	os.Remove(filepath.Join(dir, nodeFileName)) // its peer is not this test's to call
	a := start(t, Config{DataDir: dir})
	b := start(t, Config{}, a)
	want := []Purge{{"prefix", "", "/v/3/"}, {"title", "video.example", "/v/a/m.mpd"}}
	testkit.Eventually(t, "the stored purges", func() bool { return slices.Equal(b.purged(), want) })
}
