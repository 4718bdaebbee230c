package replay

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
)

// Progress draws bars on a terminal. The zero value draws nothing.
type Progress struct{ Terminal io.Writer }

type bar struct{ drawn *progressbar.ProgressBar }

func (p Progress) bar(label string, total int64) bar {
	if p.Terminal == nil || total <= 0 {
		return bar{}
	}
	return bar{progressbar.NewOptions64(total, progressbar.OptionSetWriter(p.Terminal), progressbar.OptionSetDescription(label),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())}
}

// A bar that cannot be drawn is no reason to stop, so add and end drop their errors.
func (b bar) add(n int) {
	if b.drawn != nil {
		_ = b.drawn.Add(n)
	}
}

func (b bar) end() {
	if b.drawn != nil {
		_ = b.drawn.Finish()
	}
}

func (b bar) Write(p []byte) (int, error) {
	b.add(len(p))
	return len(p), nil
}

// ReadFile hands parse the file at path, or standard input for "-".
func ReadFile[T any](path string, p Progress, parse func(name string, r io.Reader) (T, error)) (none T, err error) {
	if path == "-" {
		return parse("standard input", os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return none, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return none, err
	} else if info.IsDir() {
		return none, fmt.Errorf("%s is a folder: name a file, or give a session log with --log", path)
	}
	bar := p.bar("reading", info.Size())
	defer bar.end()
	return parse(path, io.TeeReader(f, bar))
}
