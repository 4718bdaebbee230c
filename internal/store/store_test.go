package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"playahead/internal/evict"
)

func TestRoundTrip(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		s := open(t, o)
		for _, n := range []int{0, 1, smallBody, smallBody + 1, 300_000} {
			for _, size := range []int{n, -1} {
				body, name := content(n, n), fmt.Sprint(n, size)
				w, err := s.Create(name, int64(size))
				check(t, err)
				var got []byte
				for p := range slices.Chunk(body, 7001) {
					_, err = w.Write(p)
					check(t, err)
					got = follow(w, got)
				}
				wantMiss(t, s, name)
				check(t, w.Commit([]byte("m")))
				if !bytes.Equal(got, body) || !bytes.Equal(follow(w, nil), body) {
					t.Fatalf("%s: a follower got other bytes", name)
				}
				w.Close()
				wantHit(t, s, name, body, "m")
				obj := s.Get(name)
				if inMemory := o.Dir == "" || n <= smallBody; (obj.Bytes() != nil) != inMemory || (obj.File() == nil) != inMemory {
					t.Fatalf("%s: in memory should be %v", name, inMemory)
				}
				obj.Release()
			}
		}
	})
}

func TestIncompleteObjectsAreNotStored(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		s := open(t, o)
		for _, n := range []int{large - 1, large + 1} {
			w, err := s.Create("a", large)
			check(t, err)
			_, _ = w.Write(content(1, n))
			if w.Commit(nil) == nil {
				t.Fatalf("committed %d of %d bytes", n, large)
			}
			w.Close()
		}
		if _, err := s.Create("a", 1<<63-1); !errors.Is(err, ErrNoRoom) {
			t.Fatalf("an absurd size gave %v", err)
		}
		if err := tryPut(s, "a", content(1, 3<<20), ""); !errors.Is(err, ErrNotAdmitted) {
			t.Fatalf("over half the capacity gave %v", err)
		}
		if st := s.Stats(); st.Bytes+st.Objects+st.OverflowBytes != 0 {
			t.Fatalf("left over: %+v", st)
		}
	})
}

func TestHotHitDoesNotAllocate(t *testing.T) {
	s := open(t, testOptions{Dir: t.TempDir()})
	put(t, s, "small", content(1, 100), "")
	put(t, s, "large", content(1, large), "")
	s.mu.Lock() // nor does it wait for the index
	defer s.mu.Unlock()
	if n := testing.AllocsPerRun(100, func() { s.Get("small").Release(); s.Get("large").Release() }); n != 0 {
		t.Fatalf("%v allocations", n)
	}
}

func TestCollidingNameIsAMiss(t *testing.T) {
	s := open(t, testOptions{})
	w, err := s.Create("a", 0)
	check(t, err)
	w.key = KeyOf("b")
	check(t, w.Commit(nil))
	w.Close()
	wantMiss(t, s, "b")
}

func TestRemoveGroup(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		s := open(t, o)
		for _, name := range []string{"a", "a\x001", "a\x002", "a\x002\x00x", "a\x0022", "ab", "b\x001"} {
			put(t, s, name, nil, "")
		}
		for _, step := range []struct{ base, left string }{{"a\x002", "a a\x001 a\x0022 ab b\x001"}, {"a", "ab b\x001"}} {
			s.RemoveGroup(step.base)
			if got := strings.Join(slices.Sorted(s.Names()), " "); got != step.left {
				t.Fatalf("left %q, want %q", got, step.left)
			}
		}
	})
}

func TestHeldObjectsKeepCounting(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		o.Capacity, o.Policy = 1<<20, evict.NewLRU()
		s, body := open(t, o), content(1, 400_000)
		put(t, s, "a", body, "")
		put(t, s, "b", body, "")
		put(t, s, "tiny", nil, "")
		a, b := s.Get("a"), s.Get("b")
		s.Remove("a")
		if err := tryPut(s, "c", body, ""); !errors.Is(err, ErrNotAdmitted) {
			t.Fatalf("stored in room that readers hold: %v", err)
		}
		wantHit(t, s, "tiny", nil, "") // evicting it would not have helped
		if !bytes.Equal(bodyOf(a), body) {
			t.Fatal("removal disturbed a reader")
		}
		a.Release()
		b.Release()
		put(t, s, "c", body, "")
		wantHit(t, s, "b", body, "")
	})
}

func TestRefusedObjectsUseTheOverflowThenTheStore(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		o.Capacity, o.Policy = 1<<20, picky{evict.NewLRU()}
		s, body := open(t, o), content(1, 400_000)
		s.overflow.budget = 8 * chunkSize
		for _, name := range []string{"a", "b", "b"} { // replacing needs no admission
			put(t, s, name, body, "")
		}
		put(t, s, "a", body, "")
		first, err := s.Create("first", int64(len(body)))
		check(t, err)
		defer first.Close()
		_, err = first.Write(body)
		check(t, err)
		if err := first.Commit(nil); !errors.Is(err, ErrNotAdmitted) || !bytes.Equal(follow(first, nil), body) {
			t.Fatalf("a refused object gave %v, or other bytes", err)
		}
		for _, size := range []int64{int64(len(body)), -1} {
			name := fmt.Sprint(size)
			w, err := s.Create(name, size)
			check(t, err)
			for p := range slices.Chunk(body, 10_000) {
				_, err = w.Write(p)
				check(t, err)
			}
			check(t, w.Commit(nil))
			w.Close()
			wantHit(t, s, name, body, "")
		}
	})
}

func TestSetMeta(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		for _, n := range []int{100, large} {
			s, body := open(t, o), content(1, n)
			put(t, s, "a", body, "old")
			obj := s.Get("a")
			for i := range 100 {
				check(t, s.SetMeta(obj, bytes.Repeat([]byte("x"), i%3*3000)))
			}
			check(t, s.SetMeta(obj, []byte("new")))
			wantHit(t, s, "a", body, "new")
			if obj.Meta() != "old" {
				t.Fatal("a reader's metadata changed under it")
			}
			if o.Dir != "" {
				if use := diskUse(t, o.Dir); use > int64(n)+16<<10 {
					t.Fatalf("the file grew to %d", use)
				}
				wantHit(t, open(t, o), "a", body, "new")
			}
			put(t, s, "a", body, "replaced")
			check(t, s.SetMeta(obj, []byte("late")))
			wantHit(t, s, "a", body, "replaced")
			obj.Release()
			s.Remove("a")
		}
	})
}

func TestHotObjectsAreBounded(t *testing.T) {
	s := open(t, testOptions{Dir: t.TempDir(), Capacity: 64 << 20})
	s.files.minWeight = hotMetaBudget / 4
	for i := range 60 {
		put(t, s, strconv.Itoa(i), content(i, 10_000+i%2*large), "")
	}
	for i := range 60 {
		wantHit(t, s, strconv.Itoa(i), content(i, 10_000+i%2*large), "")
	}
	if tier := s.Stats().MemoryTierBytes; len(s.files.ring) != 4 || tier == 0 || tier > 64<<10 {
		t.Fatalf("%d descriptors, %d bytes in the tier", len(s.files.ring), tier)
	}
}

func TestAgainstAModel(t *testing.T) {
	type version struct {
		body []byte
		meta string
	}
	bothStores(t, func(t *testing.T, o testOptions) {
		o.Capacity = 600_000
		s, rng := open(t, o), rand.New(rand.NewPCG(7, 7))
		model, hits := map[string]version{}, 0
		var held []func()
		for step := range 3000 {
			name := fmt.Sprint(rng.IntN(8), "\x00", rng.IntN(5))
			switch op := rng.IntN(20); {
			case op < 8:
				v := version{content(step, rng.IntN(1<<rng.IntN(19))), strconv.Itoa(step)}
				w, err := s.Create(name, []int64{-1, int64(len(v.body))}[op%2])
				check(t, err)
				_, err = w.Write(v.body)
				check(t, err)
				if op > 0 {
					if delete(model, name); w.Commit([]byte(v.meta)) == nil {
						model[name] = v
					}
				}
				held = append(held, w.Close)
			case op < 18:
				obj, v := s.Get(name), model[name]
				if obj == nil {
					break
				}
				hits++
				if obj.Meta() != v.meta || !bytes.Equal(bodyOf(obj), v.body) {
					t.Fatalf("step %d: %q is not its last version", step, name)
				}
				if meta := strings.Repeat("m", 1+rng.IntN(6000)); op == 8 && s.SetMeta(obj, []byte(meta)) == nil {
					model[name] = version{v.body, meta}
				}
				s.Touch([]evict.Key{KeyOf(name)})
				held = append(held, obj.Release)
			case op < 19:
				s.Remove(name)
				delete(model, name)
			}
			for len(held) > rng.IntN(12) {
				held[0]()
				held = held[1:]
			}
			if n := s.Stats().Bytes; n > o.Capacity || o.Dir != "" && step%5 == 0 && diskUse(t, o.Dir) > o.Capacity {
				t.Fatalf("step %d: over the capacity, with %d bytes counted", step, n)
			}
		}
		for _, release := range held {
			release()
		}
		if st := s.Stats(); hits < 300 || st.Evictions < 50 {
			t.Fatalf("the run proves little: %d hits, %+v", hits, st)
		}
		wantEmptied(t, s)
	})
}

func wantEmptied(t *testing.T, s *testStore) {
	t.Helper()
	n := s.Stats().Objects
	removed := s.RemoveIf(func(string) bool { return true })
	st := s.Stats()
	if int64(removed) != n || st.Bytes|st.Objects|st.MemoryTierBytes|st.OverflowBytes|st.Damaged|st.DiskErrors != 0 {
		t.Fatalf("removed %d of %d, leaving %+v", removed, n, st)
	}
	if _, ok := s.policy.Evict(); ok || len(s.index.groups) > 0 {
		t.Fatal("the policy or a group still knows a key")
	}
}

func TestConcurrentUse(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		o.Capacity = 500_000
		s := open(t, o)
		s.files.minWeight = hotMetaBudget / 2
		bodies := [][]byte{content(0, 10), content(1, smallBody), content(2, 30_000), content(3, large)}
		var wg sync.WaitGroup
		for g := range uint64(8) {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(g, 1))
				for range 600 {
					name, i := fmt.Sprint(rng.IntN(4), "\x00", rng.IntN(4)), rng.IntN(len(bodies))
					switch op := rng.IntN(20); {
					case op < 7:
						_ = tryPut(s, name, bodies[i], strconv.Itoa(i))
					case op == 7:
						s.RemoveGroup(name[:1])
						s.tick.Add(1)
					default:
						if obj := s.Get(name); obj != nil {
							if !bytes.Equal(bodyOf(obj), bodies[obj.Meta()[0]-'0']) {
								t.Error("body and metadata are of different versions")
							}
							if op < 11 {
								_ = s.SetMeta(obj, []byte(obj.Meta()[:1]+strings.Repeat(" ", i*2000)))
							}
							obj.Release()
						}
					}
					if n := s.Stats().Bytes; n > o.Capacity {
						t.Errorf("%d bytes in use", n)
					}
				}
			})
		}
		wg.Wait()
		wantEmptied(t, s)
	})
}

func TestFollowersBesideTheWriter(t *testing.T) {
	bothStores(t, func(t *testing.T, o testOptions) {
		o.Capacity = 1 << 20 // the body outgrows the store and goes on in the overflow
		s, body := open(t, o), content(1, 900_000)
		w, err := s.Create("a", -1)
		check(t, err)
		defer w.Close()
		wake := make(chan struct{}, 1)
		var wg sync.WaitGroup
		var got []byte
		wg.Go(func() {
			for range wake {
				got = follow(w, got)
			}
		})
		for p := range slices.Chunk(body, 9999) {
			_, err = w.Write(p)
			check(t, err)
			wake <- struct{}{}
		}
		close(wake)
		wg.Wait()
		if err := w.Commit(nil); !errors.Is(err, ErrNotAdmitted) || !bytes.Equal(got, body) {
			t.Fatalf("commit gave %v; the follower got %d bytes", err, len(got))
		}
	})
}
