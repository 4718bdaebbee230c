package textfile

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func readTable(text string) (rows string, err error) {
	t, err := NewTable("f.csv", strings.NewReader(text), []string{"time", "title", "watch_s"}, "views")
	if err != nil {
		return "", err
	}
	for t.Next() {
		rows += fmt.Sprint(t.Time(0).UTC().Format(time.RFC3339Nano), "|", string(t.Name(1)), "|", t.Float(2, 0, 1e9))
		if t.Has(3) {
			rows += fmt.Sprint("|", t.Int(3, 0, 1e9))
		}
		rows += "\n"
	}
	return rows, t.Err()
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	w.Write([]byte(text))
	w.Close()
	return b.String()
}

func TestTablesAsPeopleWriteThem(t *testing.T) {
	const clean = "time,title,watch_s,views\n1706725800,é,1.5,1234\n1706812200.25,b,61.802,\n"
	const want = "2024-01-31T18:30:00Z|é|1.5|1234\n2024-02-01T18:30:00.25Z|b|61.802\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	dates := func(a, b string) string { return replace("1706725800", a, "1706812200.25", b) }
	for name, text := range map[string]string{
		"clean": clean, "gzip": gzipped(clean), "BOM": "\ufeff" + clean, "UTF-16": wide, "no last line end": strings.TrimSpace(clean),
		"CRLF": replace("\n", "\r\n"), "CR": replace("\n", "\r"), "tabs": replace(",", "\t"), "spaces": replace(",", " , "),
		"semicolons": replace(",", ";"), "decimal commas": replace(",", ";", ".", ",", "1234", "1.234"),
		"sep line":      "sep=|\n" + replace(",", "|"),
		"title row":     "Views, \"May\n\n,,,\n" + replace("\n", "\n,,,\n\n"),
		"header":        replace("time", "TIME", "watch_s", " Watch S"),
		"quotes":        replace("é", `"é"`, "1.5", `"1,5"`, "1706812200.25", `"1706812200,25"`, "61.802", `"61,802"`, "1234", `"1 234"`),
		"other numbers": replace("1.5", "1.5E+00", "1234", `"1,234"`, "802,", "802,NULL"),
		"totals":        clean + "\nTotal,,63.302,1234\n", "decomposed": replace("é", "e\u0301\u200b"), "mixed line ends": replace("views\n", "views\r"),
		"units":         replace("watch_s", "Watch (s)"),
		"joined":        replace("1234\n", "1234.0\n\ufefftime,title,watch_s,views\n"),
		"other columns": "x,views,watch_s,title,time\n\"a\n\"\"b\",1234,1.5,é,1706725800\n,,61.802,b,1706812200.25\n",
		"ISO":           dates("2024-01-31T19:30+01:00", "2024-02-01 18:30:00.25 UTC"),
		"day first":     dates("31/01/2024 18:30", "1/2/2024 18:30:00.25"),
		"month first":   dates("1/31/2024 6:30 pm", "02/01/2024 18:30:00.25"),
		"other dates":   dates("31.01.2024 18:30", "1 Feb 2024 18:30:00.25"),
	} {
		if got, err := readTable(text); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestTableErrorsNameLineAndFix(t *testing.T) {
	const head = "time,title,watch_s,views\n\n"
	long := gzipped(head + strings.Repeat("1,a,1,1\n", 1000))
	for _, c := range [][2]string{
		{"", "f.csv:1: no column named time, title, watch_s"},
		{"Report\ntime;title\n", "f.csv:2: no column named watch_s"},
		{"time,title,watch_s,Title\n", "f.csv:1: two columns are named title"},
		{head + "1,a,1,5,3\n", "f.csv:3: 5 values under 4 columns"},
		{head + "1,\"a,1\n2,b,1\n", "f.csv:3: a quote is not closed"},
		{head + "1,a\n", "f.csv:3: watch_s is empty"},
		{head + "1,a,4 s\n", `f.csv:3: watch_s "4 s" is not a number`},
		{head + "1,a,Inf\n", "is not a number"},
		{head + "1,a,-1\n", "from 0 to 1000000000"},
		{head + "1,a,1,1.5\n", "not a whole number"},
		{head + "1,a,1,1.000\n", "decimals or thousands"},
		{head + "1,a,\"1,500\"\n", "decimals or thousands"},
		{"time;title;watch_s\n1;a;1.500\n", "decimals or thousands"},
		{"time;title;watch_s\n1;a;1,500\n", "decimals or thousands"},
		{"time\ttitle\twatch_s\n1\ta\t1.500\n", "decimals or thousands"},
		{head + "1.70673E+09,a,1\n", "rounded by a spreadsheet"},
		{head + "1,1.23457E+15,1\n", "a spreadsheet has rounded"},
		{head + "20240131,a,1\n", "a date without marks"},
		{head + "Total,,1\n1,a,1\n", "f.csv:3: this looks like a row of totals"},
		{head + "01/02/2024,a,1\n", "the day or the month may come first"},
		{head + "2024-01-31 10:00 CST,a,1\n", "is not a time"},
		{head + "1706725800000,a,1\n", "divide milliseconds"},
		{head + "1,\xe9,1\n", "f.csv: line 3: byte 0xE9 is not UTF-8"},
		{head + strings.Repeat("x", MaxRow+1), "f.csv:3: the line is over 256 KiB"},
		{long[:len(long)-10], "damaged or cut short"},
		{"PK\x03\x04", "save it as CSV"},
	} {
		if _, err := readTable(c[0]); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.60q: got %v, want %q", c[0], err, c[1])
		}
	}
}

func TestKeysKeepTheirWordsApart(t *testing.T) {
	for name, want := range map[string]string{"Segments": "segments", "segmentS": "segment_s", "Segment (s)": "segment_s", "SEGMENT-S": "segment_s"} {
		if got := Key(name); got != want {
			t.Errorf("%q is %q, want %q", name, got, want)
		}
	}
}

func TestDayIsTheDateAsWritten(t *testing.T) {
	table, _ := NewTable("f", strings.NewReader("day\n20240131\n2024-01-31T00:30+02:00\n1706725800\n45322\n"), []string{"day"})
	for range 3 {
		if table.Next(); table.Day(0) != time.Date(2024, 1, 31, 0, 0, 0, 0, time.UTC) {
			t.Errorf("%s: got %v, %v", table.Bytes(0), table.Day(0), table.Err())
		}
	}
	table.Next()
	if table.Day(0); table.Err() == nil {
		t.Error("a spreadsheet's serial number passed for a date")
	}
}

func TestPlainRowsAllocateNothing(t *testing.T) {
	table, _ := NewTable("f", strings.NewReader("a,b,c\n"+strings.Repeat("1706725800.125,61.802,7\n", 200)), []string{"a", "b", "c"})
	if n := testing.AllocsPerRun(100, func() {
		if !table.Next() || table.Time(0).Nanosecond() != 125e6 || table.Float(1, 0, 99) < 61.8 || !table.Has(2) || table.Int(2, 0, 9) != 7 {
			t.Fatal("misread", table.Err())
		}
	}); n != 0 {
		t.Errorf("%v allocations a row", n)
	}
}

func FuzzTable(f *testing.F) {
	f.Add("1706725800,\"a\"\"\n\",1.5,\"1,234\"\n")
	f.Add("31/01/2024 18:30,b,1e3\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		for _, file := range []string{text, "time,title,watch_s,views\n" + text} {
			if _, err := readTable(file); err != nil && !strings.HasPrefix(err.Error(), "f.csv:") {
				t.Errorf("the error names no file: %v", err)
			}
		}
		// Whatever the standard library writes comes back.
		if text = strings.TrimSpace(strings.ToValidUTF8(text, "")); text == "" || len(text) > MaxRow/4 || strings.ContainsAny(text, "\r\x00\x1a") {
			return
		}
		var file bytes.Buffer
		if err := csv.NewWriter(&file).WriteAll([][]string{{"time", "title", "watch_s"}, {"0", text, "1"}}); err != nil {
			t.Fatal(err)
		}
		if got, err := readTable(file.String()); got != "1970-01-01T00:00:00Z|"+Normal(text)+"|1\n" && Normal(text) != "" && !rounded.MatchString(text) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
