let chosen; // the title whose curve is shown

const hitShare = t => t.hits + t.misses ? format.percent(t.hits / (t.hits + t.misses)) : "–";
const cell = (kind, ...children) => html("td", {class: kind}, ...children);

function when(time) {
  if (!time) return "–";
  const seconds = (new Date(time) - Date.now()) / 1e3;
  const [unit, length] = [["hour", 3600], ["minute", 60]].find(([, n]) => Math.abs(seconds) >= 2 * n) ?? ["second", 1];
  return new Intl.RelativeTimeFormat("en", {style: "narrow", numeric: "auto"}).format(Math.round(seconds / length), unit);
}

function setTag(tag, text, colour) {
  setText(tag, text);
  tag.className = `tag ${colour}`;
}

async function showStats() {
  const s = await api("stats");
  setText($("about"), `manager · window of ${format.clock(s.window_seconds)}`);
  setText($("views"), format.count(s.views));
  setText($("title-count"), format.count(s.titles));
  setText($("watched"), digits(s.watch_seconds / 3600, 3));
  setText($("hits"), hitShare(s));
  setText($("log"), format.bytes(s.log_bytes));
  setText($("log-note"), s.behind ? `${format.count(s.behind)} batches to count` : "all counted");
}

function titleRow({title}) {
  const pick = html("button", {class: "pick", title}, title);
  pick.onclick = () => {
    chosen = title;
    showTitles().catch(report);
  };
  return html("tr", {}, cell("", pick), cell("optional", html("span")), cell("number"), cell("number optional"), cell("number optional"), cell("number"));
}

async function showTitles() {
  const {titles} = await api("titles?limit=100");
  if (!titles.some(t => t.title === chosen)) chosen = titles[0]?.title;
  $("title-table").hidden = !($("no-titles").hidden = titles.length > 0);
  syncList($("titles"), titles, t => t.title, titleRow, (row, t) => {
    row.setAttribute("aria-current", t.title === chosen);
    setTag(row.cells[1].firstChild, t.rank ?? "–", {popular: "peer", "very popular": "own", viral: "origin"}[t.rank] ?? "");
    [format.count(t.views), format.clock(t.watch_seconds / Math.max(1, t.views)), hitShare(t), t.forecast == null ? "–" : digits(Math.round(t.forecast * 10) / 10, 3)]
      .forEach((text, i) => setText(row.cells[i + 2], text));
  });
  const asked = chosen, detail = asked ? await api(`title?title=${encodeURIComponent(asked)}`) : {title: "", retention: [], domains: {}};
  if (asked === chosen) showRetention(detail);
}

function showRetention({title, retention, domains}) {
  setText($("chosen"), title);
  syncList($("domains"), Object.entries(domains), ([name]) => name, ([name]) => html("li", {class: "plain"}, name || "no domain", html("b")),
    (item, [, views]) => setText(item.lastChild, format.plural(views, "view")));
  $("curve").hidden = !($("no-curve").hidden = retention.length > 0);
  if (!retention.length) return;
  const left = 38, right = 480, floor = 200, x = part => left + part * (right - left), y = share => floor - share * (floor - 8);
  const line = `M${retention.map((share, i) => [x(i / (retention.length - 1)), y(share)]).join("L")}`;
  $("curve").setAttribute("aria-label", `Share of viewers: ${format.percent(retention[0])} at the start, ${format.percent(retention.at(-1))} at the end`);
  $("curve").replaceChildren(svg("svg", {viewBox: `0 0 ${right} 220`, "aria-hidden": true},
    ...[0, 0.5, 1].flatMap((tick, i) => [
      svg("line", {class: "rule", x1: left, x2: right, y1: y(tick), y2: y(tick)}),
      svg("text", {x: left - 6, y: y(tick) + 4, "text-anchor": "end"}, `${100 * tick}%`),
      svg("text", {x: x(tick), y: 216, "text-anchor": ["start", "middle", "end"][i]}, ["start", "half way", "end"][i]),
    ]),
    svg("path", {class: "area own", d: `${line}V${floor}H${left}Z`}), svg("path", {class: "trace own", d: line})));
}

function applicationRow({id, kind}) {
  const button = () => {
    const element = html("button", {class: "small"}, "Restart");
    element.onclick = () => api(`applications/${id}/${element.textContent.toLowerCase()}`, "POST").then(showApplications)
      .then(() => setText($("action-result"), ""), error => setText($("action-result"), error.message));
    return element;
  };
  return html("tr", {}, cell("", id, html("small", {}, kind)), cell("", html("span")), cell("optional", html("progress"), html("small")),
    cell("optional"), cell("optional"), cell("number", button(), button()));
}

async function showApplications() {
  const {applications} = await api("applications");
  syncList($("applications"), applications, a => `${a.id} ${a.kind}`, applicationRow, (row, a) => {
    const [name, state, job, finished, next, actions] = row.cells, remark = a.error ?? a.job?.error ?? a.note;
    setText(name.lastChild, [a.kind !== a.id && a.kind, remark].filter(Boolean).join(": "));
    setTag(state.firstChild, a.state, {running: "own", waiting: "peer", failed: "bad"}[a.state] ?? "");
    Object.assign(job.firstChild, {max: a.job?.tasks ?? 1, value: a.job?.done ?? 0, hidden: !a.job});
    setText(job.lastChild, a.job ? `${a.job.done} of ${format.plural(a.job.tasks, "task")}` : "–");
    setText(finished, when(a.finished));
    setText(next, when(a.next));
    setText(actions.lastChild, a.started ? "Stop" : "Start");
  });
}

async function showNodes() {
  const {nodes} = await api("nodes"), online = nodes.filter(n => n.online);
  setText($("online"), format.count(online.length));
  setText($("online-note"), `online, of ${format.count(nodes.length)}`);
  $("node-table").hidden = !($("no-nodes").hidden = nodes.length > 0);
  syncList($("nodes"), nodes, n => n.id, n => html("tr", {title: n.id}, cell(""), cell(""), cell("number"), cell("", html("span"))), (row, n) => {
    [n.name || n.id, n.domain || "–", format.bytes(n.capacity.cache_bytes)].forEach((text, i) => setText(row.cells[i], text));
    setTag(row.cells[3].firstChild, n.online ? "online" : "offline", n.online ? "own" : "bad");
  });
}

// showLoad draws the periods so far, and the forecast after them.
function showLoad({history, forecast, period_seconds}) {
  const ahead = forecast.ahead_bps, last = history.length - 1;
  if (last < 0) return;
  const readings = [history[last].load_bps, ahead.length ? Math.max(...ahead) : null, history[last].capacity_bps].map(v => v == null ? "–" : format.bits(v));
  ["load-now", "load-ahead", "load-capacity"].forEach((id, i) => setText($(id), readings[i]));
  const top = 2 * niceStep(Math.max(1e6, ...ahead, ...history.flatMap(p => [p.load_bps, p.capacity_bps])) / 2);
  const left = 76, right = 700, floor = 190, x = i => left + i / Math.max(1, last + ahead.length) * (right - left), y = v => floor - v / top * (floor - 8);
  const line = (values, from = 0) => `M${values.map((v, i) => [x(from + i), y(v)]).join("L")}`, load = line(history.map(p => p.load_bps));
  $("load").setAttribute("aria-label", `Load ${readings[0]}, forecast ${readings[1]}, capacity ${readings[2]}`);
  $("load").replaceChildren(svg("svg", {viewBox: `0 0 ${right} 210`, "aria-hidden": true},
    ...[0, top / 2, top].flatMap(tick => [
      svg("line", {class: "rule", x1: left, x2: right, y1: y(tick), y2: y(tick)}),
      svg("text", {x: left - 6, y: y(tick) + 4, "text-anchor": "end"}, tick ? format.bits(tick) : "0"),
    ]),
    svg("text", {x: left, y: 206}, when(history[0].time)), svg("text", {x: right, y: 206, "text-anchor": "end"}, `${format.clock(ahead.length * period_seconds)} ahead`),
    svg("path", {class: "area own", d: `${load}V${floor}H${left}Z`}), svg("path", {class: "trace peer", d: line(history.map(p => p.capacity_bps))}),
    svg("path", {class: "trace own", d: load}), svg("path", {class: "trace origin dashed", d: line([history[last].load_bps, ...ahead], last)})));
}

async function showFleet() {
  const f = await api("fleet?limit=1");
  for (const card of document.querySelectorAll(".fleet")) card.hidden = !f.sites.length && !f.nodes.length;
  setText($("entry"), f.entry_url ?? "no entry: viewers are not steered");
  setText($("planned"), !f.time ? "the first is on its way" : f.shortfall_bps ? `short of ${format.bits(f.shortfall_bps)}` : `made ${when(f.time)}`);
  showLoad(f);
  const rows = [
    ...f.sites.map(s => [s.site, format.count(s.serving_servers), format.plural(s.desired_servers, "server"), format.bits(s.bandwidth_bps.current),
      format.bits(s.expected_bps), s.quality.max ? format.percent(s.quality.min) : "–"]),
    ...f.links.filter(l => l.connections).slice(0, 200).map(l => [`${l.from} → ${l.to}`, "", format.bits(l.capacity_bps), "", "", ""]),
  ];
  syncList($("sites"), rows, texts => texts[0], () => html("tr", {}, ...["", "number", "number", ...Array(3).fill("number optional")].map(kind => cell(kind))),
    (row, texts) => texts.forEach((text, i) => setText(row.cells[i], text)));
  syncList($("leaves"), f.nodes, n => n.pathway, n => html("tr", {title: n.public_url}, cell(""), cell(""), cell("number"), cell("", html("span"))), (row, n) => {
    [n.name || n.id, n.site, n.state === "dead" ? "–" : format.percent(n.bandwidth_bps / n.capacity_bps)].forEach((text, i) => setText(row.cells[i], text));
    setTag(row.cells[3].firstChild, n.state, {serving: "own", draining: "origin", drained: "peer", dead: "bad", unlisted: "bad"}[n.state] ?? "");
  });
  $("no-decisions").hidden = f.decisions.length > 0;
  syncList($("decisions"), f.decisions, d => JSON.stringify(d),
    d => html("tr", {}, cell("", `${d.action} ${d.site ?? "the fleet"}`, html("small", {}, d.reason)), cell("number")), (row, d) => setText(row.cells[1], when(d.time)));
}

function report(error) {
  $("trouble").hidden = !error;
  setText($("trouble"), error ? `These figures may be out of date: ${error.message}` : "");
}

const panels = [showStats, showFleet, showTitles, showApplications, showNodes];
poll(() => Promise.all(panels.map(show => show())), 2000, report);
