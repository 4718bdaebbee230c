// drawMap shows a title's representations by time, and returns the totals for its legend.
function drawMap(box, map) {
  const rows = map.representations, spans = rows.flatMap(r => r.spans);
  const start = spans.reduce((least, s) => Math.min(least, s.start), spans[0]?.start ?? 0);
  const length = spans.reduce((most, s) => Math.max(most, s.end), start + 1e-3) - start;
  if (box.dataset.title !== map.title) {
    box.dataset.title = map.title;
    box.replaceChildren(html("div", {class: "rows"}), html("div", {class: "times", "aria-hidden": true}, html("div")));
  }
  const count = (all, state) => all.reduce((sum, s) => sum + (!state || s.state === state ? s.segments : 0), 0);
  const viewers = row => row.playheads.reduce((sum, h) => sum + h.viewers, 0);

  syncList(box.firstChild, rows, row => row.id,
    row => html("div", {class: "row", role: "img", title: `Representation ${row.id}`},
      html("span", {}, html("b", {}, format.bits(row.bandwidth)), html("small", {}, row.id.includes(row.kind) ? row.id : `${row.kind} · ${row.id}`)),
      html("div", {class: "track"}, svg("svg"), html("div"))),
    (element, row) => {
      const [picture, heads] = element.lastChild.children;
      element.setAttribute("aria-label", `${row.kind} ${row.id}: ${count(row.spans, "stored")} of ${count(row.spans)} segments stored, ${format.plural(viewers(row), "viewer")}`);
      drawSpans(picture, row.spans, time => (time - start) / length);
      movePlayheads(heads, row.playheads.map(h => ({at: (h.position - start) / length, viewers: h.viewers})).filter(h => h.at >= 0 && h.at <= 1));
    });
  const times = [0, 0.25, 0.5, 0.75, 1].map(at => !map.live ? format.clock(start + at * length) : at < 1 ? `−${format.clock((1 - at) * length)}` : "live");
  box.lastChild.firstChild.replaceChildren(...times.map(time => html("span", {}, time)));
  return {
    stored: count(spans, "stored"), segments: count(spans), peers: count(spans, "peer"),
    viewers: rows.filter(r => r.kind === rows[0].kind).reduce((sum, r) => sum + viewers(r), 0),
  };
}

// drawSpans draws each span as one thick line, whose dashes are its segments if they are wide enough to tell apart.
function drawSpans(picture, spans, share) {
  const {width, height} = picture.getBoundingClientRect();
  picture.replaceChildren(...spans.map(s => {
    const x1 = share(s.start) * width, x2 = share(s.end) * width, each = (x2 - x1) / s.segments;
    return svg("line", {class: s.state, x1, x2, y1: "50%", y2: "50%", "stroke-width": height, "stroke-dasharray": each >= 4 ? `${each - 1} 1` : "none"});
  }));
}

// movePlayheads slides each marker to the nearest playhead ahead of it. The node does not say who is who.
function movePlayheads(layer, heads) {
  const markers = [...layer.children].sort((a, b) => a.dataset.at - b.dataset.at);
  for (const head of heads.toReversed()) {
    while (markers.length && markers.at(-1).dataset.at > head.at) markers.pop().remove();
    const near = markers.length && head.at - markers.at(-1).dataset.at < 0.2;
    const marker = near ? markers.pop() : layer.appendChild(html("i", {class: "head"}));
    marker.dataset.at = head.at;
    marker.title = format.plural(head.viewers, "viewer");
    marker.style.left = `${100 * head.at}%`;
    marker.style.setProperty("--size", `${Math.min(12, 5 + 1.5 * Math.log2(head.viewers))}px`);
  }
  markers.forEach(marker => marker.remove());
}
