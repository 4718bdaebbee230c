// Package browser drives headless Chromium in tests. The browser can reach
// 127.0.0.1 and nothing else.
//
// Name the tests that use it TestBrowser…, so that CI runs them only once.
package browser

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"playahead/internal/testkit"
)

// Page is the one tab of a browser that ends with its test.
type Page struct {
	t   testing.TB
	ctx context.Context
}

// Open starts a browser with an empty profile and loads url.
func Open(t testing.TB, url string, extra ...chromedp.ExecAllocatorOption) *Page {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Program(t, "chromium")),
		chromedp.WSURLReadTimeout(testkit.Patience),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // Chromium refuses its sandbox to root
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"),
	)
	// The deadline turns a hung browser into a failed test.
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(options, extra...)...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	p := &Page{t: t, ctx: ctx}
	p.Do(chromedp.Navigate(url))
	return p
}

// Do performs chromedp actions, such as clicks.
func (p *Page) Do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

// Run runs JavaScript statements for their effect.
func (p *Page) Run(script string) {
	p.t.Helper()
	Eval[bool](p, script+"; true")
}

// Await waits until a JavaScript expression is truthy. An exception fails the test at once.
func (p *Page) Await(condition string) {
	p.t.Helper()
	testkit.Eventually(p.t, condition, func() bool {
		p.t.Helper()
		return Eval[bool](p, "Boolean("+condition+")")
	})
}

// Eval returns the value of a JavaScript expression, decoded as JSON. It waits for a promise.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
	return value
}
