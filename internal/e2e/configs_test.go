package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"playahead/internal/testkit"
)

func TestConfigsLoad(t *testing.T) {
	checks := map[string]func(t *testing.T, file string){
		"single-node.yaml":  checkNodeFile,
		"leaf.yaml":         checkNodeFile,
		"intermediate.yaml": checkNodeFile,
		"live.yaml":         func(t *testing.T, file string) { testkit.Program(t, "ffmpeg"); checkNodeFile(t, file) },
		"manager.yaml": func(t *testing.T, file string) {
			succeed(t, playahead.Command(t, "manager", "--check", "--config", file))
		},
		"keda.yaml":        checkAutoscaler,
		"hpa.yaml":         checkAutoscaler,
		"compose.yaml":     checkCompose,
		"kubernetes.yaml":  checkKubernetes,
		"grafana.json":     checkGrafana,
		"alerts.yaml":      checkAlerts,
		"alerts_test.yaml": func(t *testing.T, file string) { promtool(t, "", "test", "rules", file) },
		"prometheus.yaml":  func(t *testing.T, file string) { promtool(t, "", "check", "config", "--syntax-only", file) },
	}
	entries, err := os.ReadDir("../../configs")
	must(t, err)
	for _, entry := range entries {
		name := entry.Name()
		if check := checks[name]; check != nil {
			t.Run(name, func(t *testing.T) { check(t, "../../configs/"+name) })
			delete(checks, name)
		} else if name != "secrets" && name[0] != '.' { // compose.yaml has its user make that folder
			t.Errorf("nothing checks configs/%s", name)
		}
	}
	for name := range checks {
		t.Errorf("configs/%s is missing", name)
	}
}

func TestMetricsAreValidAndDocumented(t *testing.T) {
	live, page := liveMetrics(t), fileText(t, "../../docs/metrics.md")
	promtool(t, live, "check", "metrics")
	for _, name := range submatches(`(?m)^# TYPE (playahead_\w+)`, live) {
		if !regexp.MustCompile("(?m)^\\| `" + name + "[`{]").MatchString(page) {
			t.Errorf("docs/metrics.md has no row for %s", name)
		}
	}
	mustBeExported(t, live, page)
}

func checkNodeFile(t *testing.T, file string) {
	checkServe(t, []string{"serve", "--config", file}, nil, nil)
}

// checkServe has the program check a container's arguments and variables.
// A secret's file exists only if mounted says that the container has it.
func checkServe(t *testing.T, args []string, env map[string]string, mounted func(file string) bool) {
	t.Helper()
	help := succeed(t, playahead.Command(t, "serve", "--help"))
	cmd := playahead.Command(t, slices.Concat(args, []string{"--check", "--data-dir", t.TempDir()})...)
	for name, value := range env {
		flag := "--" + strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, "PLAYAHEAD_"), "_", "-"))
		if strings.HasSuffix(name, "_FILE") {
			if !mounted(value) {
				t.Errorf("%s names %s, which is not mounted", name, value)
			}
			value = filepath.Join(t.TempDir(), "secret")
			without := playahead.Command(t, "serve", "--check", "--data-dir", t.TempDir())
			if without.Env = append(without.Env, name+"="+value); without.Run() == nil {
				t.Errorf("%s is not read: the check passes without its file", name)
			}
			must(t, os.WriteFile(value, []byte(name+strings.Repeat("x", 32)+"\n"), 0o600))
		} else if !strings.Contains(help, flag+"=") { // the program ignores unknown variables
			t.Errorf("%s is no setting", name)
		}
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	testkit.Start(t, cmd).Output()
}

func checkCompose(t *testing.T, file string) {
	var compose struct {
		Services map[string]struct {
			Command, Secrets, Volumes []string
			Environment               map[string]string
		}
		Secrets, Volumes map[string]any
	}
	withDefaults := regexp.MustCompile(`\$\{\w+:-(.*?)\}`).ReplaceAllString(fileText(t, file), `"$1"`)
	must(t, yaml.Unmarshal([]byte(withDefaults), &compose))
	if len(compose.Services) != 3 {
		t.Fatalf("%d services, want 3", len(compose.Services))
	}
	for name, s := range compose.Services {
		checkServe(t, s.Command, s.Environment, func(file string) bool {
			secret := strings.TrimPrefix(file, "/run/secrets/")
			return slices.Contains(s.Secrets, secret) && compose.Secrets[secret] != nil
		})
		if !slices.Contains(strings.Split(s.Environment["PLAYAHEAD_JOIN"], ","), name) {
			t.Errorf("no node joins %s", name)
		}
		if _, ok := compose.Volumes[name]; !ok || !slices.Contains(s.Volumes, name+":/data") {
			t.Errorf("%s has no volume of its own", name)
		}
	}
}

// kubeObject holds the fields of a Service and a StatefulSet that must agree with each other and the program.
type kubeObject struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		ClusterIP, ServiceName   string
		PublishNotReadyAddresses bool
		Template                 struct {
			Spec struct {
				EnableServiceLinks            *bool
				TerminationGracePeriodSeconds int
				Containers                    []kubeContainer
			}
		}
	}
}

type kubeContainer struct {
	Args []string
	Env  []struct {
		Name, Value string
		ValueFrom   struct{ FieldRef struct{ FieldPath string } }
	}
	VolumeMounts                  []struct{ Name, MountPath string }
	ReadinessProbe, LivenessProbe struct{ HTTPGet struct{ Path string } }
	Lifecycle                     struct {
		PreStop struct{ Sleep struct{ Seconds int } }
	}
}

// kubeObjects returns the file's objects by "kind/name". They pass through JSON, whose keys match in any case.
func kubeObjects(t *testing.T, file string) map[string]kubeObject {
	objects, decoder := map[string]kubeObject{}, yaml.NewDecoder(strings.NewReader(fileText(t, file)))
	for {
		var document any
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return objects
		}
		must(t, err)
		text, err := json.Marshal(document)
		must(t, err)
		var object kubeObject
		must(t, json.Unmarshal(text, &object))
		objects[object.Kind+"/"+object.Metadata.Name] = object
	}
}

func checkKubernetes(t *testing.T, file string) {
	objects := kubeObjects(t, file)
	set := objects["StatefulSet/playahead"].Spec
	pod, peers := set.Template.Spec, objects["Service/"+set.ServiceName].Spec
	c, env, mounts := pod.Containers[0], map[string]string{}, map[string]string{}
	for _, v := range c.Env {
		if env[v.Name] = v.Value; v.ValueFrom.FieldRef.FieldPath == "status.podIP" {
			env[v.Name] = "127.0.0.1"
		}
	}
	for _, mount := range c.VolumeMounts {
		mounts[mount.MountPath] = mount.Name
	}
	checkServe(t, c.Args, env, func(file string) bool { return mounts[path.Dir(file)] == "secrets" })

	if peers.ClusterIP != "None" || !peers.PublishNotReadyAddresses || !slices.Contains(c.Args, "--join="+set.ServiceName) {
		t.Error("the pods do not join a headless service that lists them all")
	}
	if pod.EnableServiceLinks == nil || *pod.EnableServiceLinks {
		t.Error("service links would add PLAYAHEAD_* variables")
	}
	drain, err := time.ParseDuration(strings.Join(submatches(`--drain-timeout=(\w+)`, strings.Join(c.Args, " ")), ""))
	must(t, err)
	if left := time.Duration(pod.TerminationGracePeriodSeconds-c.Lifecycle.PreStop.Sleep.Seconds) * time.Second; left <= drain {
		t.Errorf("a pod is killed %v into a drain of %v", left, drain)
	}
	serve := playahead.ServeCommand(t)
	serve.Env = append(serve.Env, "PLAYAHEAD_ADMIN_TOKEN="+strings.Repeat("x", 32))
	node := testkit.StartNode(t, serve)
	awaitReady(t, node)
	get(t, node.Admin+c.ReadinessProbe.HTTPGet.Path)
	get(t, node.Admin+c.LivenessProbe.HTTPGet.Path)
}

func checkAlerts(t *testing.T, file string) {
	promtool(t, "", "check", "rules", "--lint-fatal", file)
	rules, tests := fileText(t, file), fileText(t, "../../configs/alerts_test.yaml")
	mustBeExported(t, liveMetrics(t), rules)
	for _, alert := range submatches(`alert: (\w+)`, rules) {
		if !strings.Contains(tests, `"`+alert+`"`) {
			t.Errorf("%s has no test", alert)
		}
	}
}

// checkGrafana has promtool parse each panel's queries as recording rules.
func checkGrafana(t *testing.T, file string) {
	var dashboard struct {
		Panels     []struct{ Targets []struct{ Expr string } }
		Templating struct{ List []struct{ Query string } }
	}
	must(t, json.Unmarshal([]byte(fileText(t, file)), &dashboard))
	live, intervals := liveMetrics(t), strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h")
	rules := bytes.NewBufferString("groups:\n- name: panels\n  rules:\n")
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			mustBeExported(t, live, target.Expr)
			fmt.Fprintf(rules, "  - {record: panel_%d_%d, expr: %q}\n", i, j, intervals.Replace(target.Expr))
		}
	}
	mustBeExported(t, live, fmt.Sprint(dashboard.Templating))
	name := filepath.Join(t.TempDir(), "panels.yaml")
	must(t, os.WriteFile(name, rules.Bytes(), 0o600))
	promtool(t, "", "check", "rules", name)
}

// mustBeExported fails unless text names metrics, and a node exports each with the label values that it selects.
func mustBeExported(t *testing.T, live, text string) {
	t.Helper()
	selectors := regexp.MustCompile(`\b((?:playahead|process|go)_\w+)(\{.*?\})?`).FindAllStringSubmatch(text, -1)
	if len(selectors) == 0 {
		t.Errorf("no metric in %s", text)
	}
	for _, selector := range selectors {
		name := selector[1]
		series := strings.Join(submatches(`(?m)^(?:# TYPE )?(`+name+`[ {].*)`, live), "\n")
		if series == "" {
			t.Errorf("a node has no metric %s", name)
		}
		for _, label := range submatches(`(\w+="[^"]*")`, selector[2]) {
			if !strings.Contains(series, label) {
				t.Errorf("%s has no series with %s", name, label)
			}
		}
	}
}

// liveMetrics scrapes a node that has served nothing: a series that appears only later would hide its first rise.
func liveMetrics(t *testing.T) string {
	t.Helper()
	body, _ := get(t, playahead.Serve(t).Admin+"/metrics")
	return string(body)
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.Command(testkit.Program(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	succeed(t, cmd)
}

func fileText(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	must(t, err)
	return string(text)
}

// submatches returns the first group of each match.
func submatches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// checkAutoscaler runs the example manager, and looks for the series that the file follows.
func checkAutoscaler(t *testing.T, file string) {
	text := fileText(t, file)
	var scaler struct {
		Spec struct {
			Target struct{ Kind, Name string } `yaml:"scaleTargetRef"`
		}
	}
	must(t, yaml.Unmarshal([]byte(text), &scaler))
	if _, ok := kubeObjects(t, "../../configs/kubernetes.yaml")[scaler.Spec.Target.Kind+"/"+scaler.Spec.Target.Name]; !ok {
		t.Errorf("kubernetes.yaml has no %+v", scaler.Spec.Target)
	}
	names, sites := submatches(`(playahead_\w+)`, text), submatches(`\{site(?:="|: )(\w+)`, text)
	if len(names) != 1 || len(sites) != 1 {
		t.Fatalf("it follows %q at %q, want one metric and one site", names, sites)
	}
	manager := testkit.Start(t, playahead.Command(t, "manager", "--config=../../configs/manager.yaml", "--plan-period=1s",
		"--listen=127.0.0.1:0", "--bus=127.0.0.1:0", "--entry=127.0.0.1:0", "--data-dir", t.TempDir()))
	metrics := "http://" + manager.Await(`listen +(\S+)\n`) + "/metrics"
	testkit.Eventually(t, "the site's least size in the metric", func() bool {
		body, _ := get(t, metrics)
		return strings.Contains(string(body), fmt.Sprintf("\n%s{site=%q} 2\n", names[0], sites[0]))
	})
}
