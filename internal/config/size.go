package config

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"github.com/alecthomas/kong"
)

// Size is a flag's number of bytes, written as ParseSize reads it.
type Size int64

// Decode implements kong.MapperValue.
func (s *Size) Decode(ctx *kong.DecodeContext) error {
	token := ctx.Scan.Pop()
	if token.IsEOL() {
		return fmt.Errorf("needs a size such as %s", sizeExamples)
	}
	n, err := ParseSize(token.String())
	*s = Size(n)
	return err
}

const sizeExamples = "512MiB or 20GB"

var (
	sizeForm = regexp.MustCompile(`^(\d{1,20}(?:\.\d{1,20})?)[\s\p{Zs}]*(?:([kmgtp])(ib|i|b|)|b|)$`)
	// In much of the world 1.500 is fifteen hundred.
	grouped = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)
)

// ParseSize reads a number of bytes with an optional unit, in any letter case.
// kB, MB, GB, TB and PB are powers of 1000. KiB is 1024, and so are Ki, as in
// Kubernetes, and a lone k, as in nginx and Varnish.
func ParseSize(text string) (int64, error) {
	m := sizeForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	switch {
	case strings.HasPrefix(strings.TrimSpace(text), "-"):
		return 0, fmt.Errorf("size %q is negative: write one such as %s", text, sizeExamples)
	case strings.Contains(text, ","), m != nil && grouped.MatchString(m[1]):
		return 0, fmt.Errorf("size %q is ambiguous, as the separator may mark decimals or thousands: write it like 1.5GB or 1500MB", text)
	case m == nil:
		return 0, fmt.Errorf("%q is not a size: write one such as %s", text, sizeExamples)
	case m[2] == "" && strings.Contains(m[1], "."):
		return 0, fmt.Errorf("size %q needs a unit, as in %s", text, sizeExamples)
	}
	size, _ := new(big.Rat).SetString(m[1])
	step := big.NewRat(1024, 1)
	if m[3] == "b" {
		step = big.NewRat(1000, 1)
	}
	if m[2] != "" {
		for range strings.Index("kmgtp", m[2]) + 1 {
			size.Mul(size, step)
		}
	}
	whole := new(big.Int).Quo(size.Num(), size.Denom())
	if whole.BitLen() > 60 {
		return 0, fmt.Errorf("size %q is too large: it must be under 1024PiB", text)
	}
	return whole.Int64(), nil
}
