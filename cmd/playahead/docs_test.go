package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
	"go.uber.org/zap"

	"playahead/internal/config"
	"playahead/internal/testkit"
)

const fence = "(?ms)^```(\\w*)\n(.*?)^```$"

// texts reads the files that match patterns, and keys them by their path from this package.
func texts(patterns ...string) map[string]string {
	found := map[string]string{}
	for _, pattern := range patterns {
		for _, file := range testkit.Must(filepath.Glob(filepath.Join("../..", pattern))) {
			found[file] = strings.ReplaceAll(string(testkit.Must(os.ReadFile(file))), "\r\n", "\n")
		}
	}
	return found
}

func manual() map[string]string { return texts("*.md", "docs/*.md") }

func matches(pattern, text string) [][]string {
	return regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
}

func without(pattern, text string) string {
	return regexp.MustCompile(pattern).ReplaceAllString(text, "")
}

// anchors are those that GitHub gives a page's headings.
func anchors(page string) (names []string) {
	for _, heading := range matches(`(?m)^#+ (.*)`, without(fence, page)) {
		names = append(names, strings.ReplaceAll(without(`[^\pL\pN _-]`, strings.ToLower(heading[1])), " ", "-"))
	}
	return names
}

func TestManualLinksResolve(t *testing.T) {
	pages := manual()
	readme := filepath.Join("../..", "README.md")
	listed := map[string]bool{readme: true}
	for file, page := range pages {
		for _, link := range matches(`\]\(([^):#]*)(?:#([^)]*))?\)`, without(fence, page)) {
			target, anchor := file, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(file), link[1])
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s: %s leads nowhere", file, link[0][1:])
			}
			listed[target] = listed[target] || file == readme
		}
	}
	for file := range pages {
		if !listed[file] {
			t.Errorf("the README has no link to %s", file)
		}
	}
}

// commandLines finds the arguments of each call of the program in a piece of shell script.
func commandLines(script string) (lines [][]string) {
	script = strings.NewReplacer("\\\n", " ", "$(cat ", "").Replace(script)
	for _, call := range matches(`(?m)(?:^ *(?:\$ )?|&& |\| |\$\(|go run \./cmd/)(?:\w+=\S* )*playahead ([^#|&<>;)\n]*)`, script) {
		lines = append(lines, strings.Fields(call[1]))
	}
	return lines
}

func TestManualCommandsParse(t *testing.T) {
	scripts := map[string]string{}
	for file, page := range manual() {
		for _, block := range matches(fence, page) {
			scripts[file] += block[2]
		}
	}
	for file, text := range texts("configs/*.yaml") {
		scripts[file] = without(`(?m)^#`, text)
	}
	count := 0
	for file, script := range scripts {
		for _, args := range commandLines(script) {
			count++
			parser := kong.Must(&cli{}, kong.Vars{"version": ""}, kong.Exit(func(int) {}), kong.Writers(io.Discard, io.Discard))
			if _, err := parser.Parse(args); err != nil {
				t.Errorf("%s: playahead %s: %v", file, strings.Join(args, " "), err)
			}
		}
	}
	if count < 30 {
		t.Errorf("found only %d command lines", count)
	}
}

func TestManualConfigsLoad(t *testing.T) {
	for file, page := range manual() {
		for _, block := range matches(fence, page) {
			if block[1] != "yaml" {
				continue
			}
			dir := t.TempDir()
			name := filepath.Join(dir, "node.yaml")
			testkit.Check(t, os.WriteFile(name, []byte(block[2]), 0o600))
			var c cli
			_, settings, err := config.Parse(&c, []string{"serve", "--config", name, "--data-dir", dir}, nil)
			if err == nil {
				_, err = c.Serve.nodeConfig(settings, zap.NewNop())
			}
			if err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
}

func TestHelpAndVersionAreAlsoWords(t *testing.T) {
	for given, want := range map[string]string{
		"": "--help", "help": "--help", "help fleet place": "fleet place --help", "version": "--version", "inspect help": "inspect help",
	} {
		if got := strings.Join(withHelpFlags(strings.Fields(given)), " "); got != want {
			t.Errorf("%q became %q, not %q", given, got, want)
		}
	}
}
