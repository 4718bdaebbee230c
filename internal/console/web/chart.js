// niceStep rounds up to 1 to 5 times a power of ten.
function niceStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 5, 10].find(n => n * power >= value * 0.999);
}

// runs splits points at gaps into SVG coordinate lists.
function runs(points, x, y, value) {
  const all = [[]];
  for (const p of points) {
    if (value(p) == null) all.push([]);
    else all.at(-1).push([x(p).toFixed(1), y(value(p)).toFixed(1)]);
  }
  return all.filter(run => run.length);
}

// Chart draws series over points that have a time_ms. The legend gives the values
// at the pointer or the arrow keys' cursor, and otherwise the latest.
// A series is {name, colour, value(point), area, dashed}; a chart of shares has a top of 1.
class Chart {
  points = [];
  cursor = null; // a time

  constructor(card, {series, format, axis = format, top, empty}) {
    Object.assign(this, {series, format, axis, top, empty});
    this.legend = html("ul", {class: "legend"}, ...series.map(s => html("li", {class: s.colour}, s.name, html("b"))));
    this.box = html("div", {class: "chart", tabindex: 0, role: "img"});
    this.name = card.querySelector("h2").textContent;
    card.append(this.box, this.legend);
    this.box.onpointermove = event => this.point(this.timeAt?.(event.clientX - this.box.getBoundingClientRect().left));
    this.box.onpointerleave = this.box.onblur = () => this.point(null);
    this.box.onkeydown = event => {
      const step = {ArrowLeft: -5000, ArrowRight: 5000}[event.key];
      if (step && this.points.length) this.point(this.shown().time_ms + step);
    };
    new ResizeObserver(() => this.draw()).observe(this.box);
  }

  point(time) {
    this.cursor = time;
    this.draw();
  }

  shown() {
    return (this.cursor && this.points.find(p => p.time_ms >= this.cursor - 500)) || this.points.at(-1);
  }

  draw(points = this.points) {
    this.points = points;
    const width = this.box.clientWidth, height = this.box.clientHeight, shown = this.shown();
    const readings = this.series.map(s => shown && s.value(shown) != null ? this.format(s.value(shown)) : "–");
    readings.forEach((text, i) => setText(this.legend.children[i].lastChild, text));
    this.box.setAttribute("aria-label", `${this.name}: ${this.series.map((s, i) => `${s.name} ${readings[i]}`).join(", ")}`);
    const most = Math.max(0, ...points.flatMap(p => this.series.map(s => Math.abs(s.value(p) ?? 0))));
    if (!most) return this.box.replaceChildren(html("p", {class: "empty"}, this.empty));

    const top = this.top ?? 2 * niceStep(most / 2), ticks = [0, top / 2, top], floor = height - 18;
    const left = 8 + 6.2 * Math.max(...ticks.map(t => this.axis(t).length));
    const end = points.at(-1).time_ms, span = [30e3, 60e3, 120e3].find(s => s >= end - points[0].time_ms) ?? 300e3;
    const x = p => Math.max(left, width - (end - p.time_ms) / span * (width - left));
    const y = value => floor - Math.min(1, Math.max(0, value / top)) * (floor - 6);
    this.timeAt = at => end - (width - at) / (width - left) * span;

    const picture = svg("svg", {"aria-hidden": true});
    for (const tick of ticks) {
      picture.append(svg("line", {class: "rule", x1: left, x2: width, y1: y(tick), y2: y(tick)}),
        svg("text", {x: left - 6, y: y(tick) + 4, "text-anchor": "end"}, tick ? this.axis(tick) : "0"));
    }
    picture.append(svg("text", {x: left, y: height - 2}, span > 60e3 ? `${span / 60e3} min ago` : `${span / 1e3} s ago`),
      svg("text", {x: width, y: height - 2, "text-anchor": "end"}, this.cursor ? new Date(shown.time_ms).toLocaleTimeString() : "now"));
    for (const s of this.series.toReversed()) {
      for (const run of runs(points, x, y, s.value)) {
        const line = `M${run[0]}L${run.join("L")}`;
        if (s.area) picture.append(svg("path", {class: `area ${s.colour}`, d: `${line}V${floor}H${run[0][0]}Z`}));
        picture.append(svg("path", {class: `trace ${s.colour} ${s.dashed ? "dashed" : ""}`, d: line}));
      }
    }
    if (this.cursor) picture.append(svg("line", {class: "cursor", x1: x(shown), x2: x(shown), y1: 6, y2: floor}));
    this.box.replaceChildren(picture);
  }
}

// sparkline draws {forecast, actual} pairs: what came as bars, what was expected as a line.
function sparkline(windows, width = 96, height = 22) {
  const slot = width / Math.max(12, windows.length), top = Math.max(1, ...windows.flatMap(w => [w.forecast, w.actual]));
  const x = i => width - (windows.length - i) * slot, y = value => height - 1 - value / top * (height - 2);
  return svg("svg", {width, height, class: "spark", "aria-hidden": true},
    ...windows.map((w, i) => svg("rect", {x: x(i), y: y(w.actual), width: slot - 1, height: height - y(w.actual)})),
    svg("polyline", {class: "trace own", points: windows.map((w, i) => `${x(i) + slot / 2},${y(w.forecast)}`).join(" ")}));
}
