const wholePercent = value => `${Math.round(100 * value)}%`;
const charts = [
  new Chart($("traffic-chart"), {
    format: format.bits, axis: value => scaled(value, ["", "k", "M", "G"]), empty: "No traffic lately",
    series: [
      {name: "Delivered", colour: "own", area: true, value: p => 8 * p.delivered_bytes_per_second},
      {name: "Origin", colour: "origin", value: p => 8 * p.origin_bytes_per_second},
    ],
  }),
  new Chart($("offload-chart"), {
    format: format.percent, axis: wholePercent, top: 1, empty: "Nothing delivered yet",
    series: [
      {name: "This node", colour: "own", area: true, value: p => p.offload},
      {name: "LRU shadow", colour: "plain", dashed: true, value: p => p.lru_offload},
    ],
  }),
  new Chart($("ready-chart"), {
    format: format.percent, axis: wholePercent, top: 1, empty: "No segments asked for lately",
    series: [{name: "Ready", colour: "own", area: true, value: p => p.ready}, {name: "Waste", colour: "origin", value: p => p.waste}],
  }),
  new Chart($("latency-chart"), {
    format: format.seconds, empty: "No requests lately",
    series: [
      {name: "Median", colour: "own", value: p => p.first_byte_p50_seconds},
      {name: "99th percentile", colour: "peer", value: p => p.first_byte_p99_seconds},
    ],
  }),
];

let points = [];
// Until the operator picks a title, the map follows the one with the highest forecast.
let picked = new URLSearchParams(location.hash.slice(1)).get("title"), leading = null;
const mapped = () => picked ?? leading;

// A title's name has its route's host, if any, before the path.
const pathOf = title => title.slice(title.indexOf("/"));
const addressOf = title => title.startsWith("/") ? title : `http://${title}`;

function readable(title) {
  try {
    return decodeURI(title);
  } catch {
    return title;
  }
}

function showStats(s) {
  const once = (some, text) => some ? text : "–", up = s.uptime_seconds;
  const uptime = up < 120 ? `${Math.round(up)} s` : up < 7200 ? `${Math.round(up / 60)} min` : up < 172800 ? `${Math.round(up / 3600)} h` : `${Math.round(up / 86400)} days`;
  const texts = {
    "node": `${s.node} · ${s.policy}${s.guarding ? ", S3-FIFO standing in" : ""} · up ${uptime}`,
    "saved": once(s.delivered_bytes, format.bytes(s.origin_saved_bytes)),
    "offload": once(s.delivered_bytes, format.percent(s.offload)),
    "offload-note": `of ${format.bytes(s.delivered_bytes)} delivered`,
    "ready": once(s.segment_requests, format.percent(s.ready)),
    "waste": once(s.origin_bytes + s.domain.peer_bytes, format.percent(s.waste)),
    "sessions": format.count(s.sessions),
    "sessions-note": `${format.plural(Math.round(points.at(-1)?.requests_per_second ?? 0), "request")} a second`,
    "cache": format.bytes(s.cache_bytes),
    "cache-note": `of ${format.bytes(s.cache_capacity_bytes)}, ${format.plural(s.cache_objects, "object")}`,
    "domain-note": format.plural(s.domain.members, "node"),
    "peer-note": s.domain.members > 1
      ? `This node got ${format.bytes(s.domain.peer_bytes)} from its peers and gave them ${format.bytes(s.domain.served_bytes)}. The figures above are its own.`
      : "This node is alone. With --gossip and --join, nearby nodes act as one cache.",
  };
  for (const [id, text] of Object.entries(texts)) setText($(id), text);
  $("saved").classList.toggle("gain", s.origin_saved_bytes > 0);
}

function showTitles(titles) {
  if (!titles.slice(0, 3).some(t => t.title === leading)) leading = titles[0]?.title;
  $("no-titles").hidden = titles.length > 0;
  $("title-table").hidden = !titles.length;
  // Rows must not move away under the pointer.
  if ($("titles").matches(":hover")) {
    const order = [...$("titles").children].map(row => row.dataset.key), place = t => order.indexOf(t.title) >>> 0;
    titles.sort((a, b) => place(a) - place(b));
  }
  syncList($("titles"), titles, t => t.title, t => {
    const row = html("tr", {}, html("td", {class: "name"}, html("button", {title: readable(t.title)}, readable(t.title))), html("td", {}, html("span")),
      ...["number optional", "optional", "number", "number optional"].map(kind => html("td", {class: kind})));
    row.onclick = () => pick(t.title);
    return row;
  }, (row, t) => {
    const [name, rank, viewers, trend, last, next] = row.children, past = t.windows.at(-1);
    name.firstChild.setAttribute("aria-pressed", t.title === mapped());
    rank.firstChild.className = `tag ${{"viral": "origin", "very popular": "peer", "popular": "own"}[t.rank] ?? ""}`;
    setText(rank.firstChild, t.rank);
    setText(viewers, format.count(t.viewers));
    trend.replaceChildren(sparkline(t.windows));
    last.replaceChildren(format.count(t.last_views), html("span", {class: "muted"}, ` / ${past ? format.count(past.forecast) : "–"}`));
    setText(next, format.count(t.forecast));
  });
}

function pick(title) {
  picked = title;
  history.replaceState(null, "", `#${new URLSearchParams({title})}`);
  for (const row of $("titles").children) row.querySelector("button").setAttribute("aria-pressed", row.dataset.key === title);
  showMap().then(() => $("map-card").scrollIntoView({block: "nearest"}), showTrouble);
}

async function showMap() {
  const title = mapped();
  if (!title) return;
  const map = await api(`map?${new URLSearchParams({title})}`).catch(error => {
    if (error.status !== 404) throw error;
  });
  if (title !== mapped()) return;
  setText($("map-title"), readable(title));
  $("map-play").href = `player?${new URLSearchParams({path: pathOf(title)})}`;
  $("map-actions").hidden = false;
  $("map").hidden = $("map-legend").hidden = !map;
  $("no-map").hidden = Boolean(map);
  if (!map) return setText($("no-map"), "This node has not read the title's MPD. Play or preload it to see its segments.");
  const totals = drawMap($("map"), map);
  setText($("map-stored"), `${format.count(totals.stored)} of ${format.count(totals.segments)}`);
  setText($("map-viewers"), format.count(totals.viewers));
  $("map-peer").hidden = !totals.peers;
}

function showMembers(members) {
  members.sort((a, b) => a.name.localeCompare(b.name, "en", {numeric: true}));
  syncList($("members"), members, m => JSON.stringify(m), m => html("tr", {},
    html("td", {}, m.name, " ", m.self ? html("span", {class: "tag own"}, "this node") : ""),
    html("td", {class: "muted"}, m.address || "–"), html("td", {class: "number"}, format.bytes(m.capacity_bytes))), () => {});
}

function showJobs(jobs) {
  const active = job => job.state === "running" || job.state === "queued";
  jobs.sort((a, b) => (b.state === "running") - (a.state === "running"));
  syncList($("jobs"), jobs.slice(0, 5), job => job.id, job => {
    const cancel = html("button", {class: "small"}, "Cancel");
    cancel.onclick = () => act($("preload-result"), () => api(`preload/${job.id}`, "DELETE").then(() => ""));
    return html("li", {}, html("span", {}, readable(job.title)), cancel, html("progress", {"aria-label": "Segments stored"}), html("small"));
  }, (item, job) => {
    const [, cancel, bar, note] = item.children;
    cancel.hidden = !active(job);
    bar.value = job.total ? job.stored / job.total : 0;
    note.className = job.error ? "bad" : "";
    setText(note, job.error ?? `${job.truncated ? "stopped at the byte limit" : job.state} · ${format.count(job.stored)} of ${format.plural(job.total, "segment")} · ${format.bytes(job.bytes)}`);
  });
}

// act runs an operator's command and shows its result, or why it failed.
async function act(output, command) {
  output.className = "muted";
  setText(output, "Working…");
  try {
    setText(output, await command());
    output.className = "";
  } catch (error) {
    output.className = "bad";
    setText(output, error.message);
  }
}

$("preload").onsubmit = event => {
  event.preventDefault();
  const {title, segments} = event.target.elements;
  act($("preload-result"), async () => {
    await api("preload", "POST", {title: title.value.trim(), segments: Number(segments.value)});
    showJobs((await api("preload")).preloads);
    return "";
  });
};

$("purge").onsubmit = event => {
  event.preventDefault();
  const by = event.target.elements.by.value, path = event.target.elements.path.value.trim();
  const what = {title: `${path} and all its segments`, prefix: `Everything that starts with ${path}`, url: path}[by];
  setText($("confirm-text"), `${what} will have to come from the origin again.`);
  $("confirm-yes").onclick = () => act($("purge-result"), async () =>
    `Purged ${format.plural((await api("purge", "POST", {[by]: path})).purged, "object")} from this node.`);
  $("confirm").showModal();
};

function fillIn(input) {
  input.value = addressOf(mapped());
  input.focus();
}
$("map-preload").onclick = () => fillIn($("preload").elements.title);
$("map-purge").onclick = () => {
  $("purge").elements.by.value = "title";
  fillIn($("purge").elements.path);
};

function showTrouble(error) {
  $("trouble").hidden = !error;
  if (error) setText($("trouble"), `${error.status ? error.message : "The node does not answer"}. The figures below may be out of date; trying again.`);
}

let round = 0;
poll(async () => {
  const [stats, recent, jobs] = await Promise.all([api("stats"), api(`history?after=${points.at(-1)?.time_ms ?? 0}`), api("preload")]);
  points = points.concat(recent.points).filter((p, _, all) => p.time_ms >= all.at(-1).time_ms - 300e3);
  showStats(stats);
  charts.forEach(chart => chart.draw(points));
  showJobs(jobs.preloads);
  if (round++ % 2 === 0) { // ranking the titles costs the node the most
    const [{titles}, {members}] = await Promise.all([api("titles?limit=50"), api("members")]);
    showTitles(titles);
    showMembers(members);
  }
  await showMap();
}, 1000, showTrouble);
