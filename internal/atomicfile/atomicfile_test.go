package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

func TestOnlyWholeContentsRemain(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "state")
	expect := func(want string) {
		t.Helper()
		got, files := testkit.Must(os.ReadFile(path)), testkit.Must(os.ReadDir(dir))
		if string(got) != want || len(files) != 1 {
			t.Fatalf("the file holds %.20q, want %q; the folder has %v", got, want, files)
		}
	}
	testkit.Check(t, os.WriteFile(path+".new", []byte("left by a crash"), 0o600))
	testkit.Check(t, Write(path, 0o600, []byte("old")))
	expect("old")

	err := Fill(path, 0o600, func(w io.Writer) error {
		io.WriteString(w, strings.Repeat("half", 1<<14))
		return io.ErrShortWrite
	})
	if !errors.Is(err, io.ErrShortWrite) {
		t.Fatal(err)
	}
	expect("old")

	testkit.Check(t, Write(path, 0o600, []byte("new")))
	expect("new")
}
