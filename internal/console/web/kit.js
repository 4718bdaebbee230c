// Elements, numbers and the API. Data only ever becomes text nodes and attribute values.
const $ = id => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// setText leaves equal text alone, so that a selection survives and a screen reader stays quiet.
function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// syncList makes parent's children those of items. An item keeps its element, and so the focus.
function syncList(parent, items, keyOf, create, update) {
  const old = new Map([...parent.children].map(child => [child.dataset.key, child])), focused = document.activeElement;
  items.forEach((item, i) => {
    const key = String(keyOf(item)), child = old.get(key) ?? create(item);
    old.delete(key);
    child.dataset.key = key;
    update(child, item);
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
  old.forEach(child => child.remove());
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({preventScroll: true});
}

const digits = (value, most) => value.toLocaleString("en", {maximumSignificantDigits: most}).replace("-", "−");

function scaled(value, units, step = 1000) {
  let i = 0;
  for (; Math.abs(value) >= 999.5 && i < units.length - 1; i++) value /= step;
  return `${digits(value, 3)} ${units[i]}`;
}

const format = {
  count: value => Math.round(value).toLocaleString("en"),
  bytes: value => scaled(value, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"], 1024),
  bits: value => scaled(value, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]),
  percent: value => `${(100 * value).toFixed(1).replace("-", "−")}%`,
  seconds: value => value ? scaled(value * 1e6, ["µs", "ms", "s"]) : "0",
  clock(seconds) {
    const s = Math.floor(seconds), two = n => String(n).padStart(2, "0");
    return (s >= 3600 ? `${Math.floor(s / 3600)}:${two(Math.floor(s / 60) % 60)}` : Math.floor(s / 60)) + `:${two(s % 60)}`;
  },
  plural: (count, noun) => `${format.count(count)} ${noun}${count === 1 ? "" : "s"}`,
};

let unlocking;

function askForToken() {
  return unlocking ??= new Promise(resolve => {
    const dialog = $("login");
    setText($("login-error"), sessionStorage.token ? "That token was not accepted." : "");
    dialog.onclose = () => unlocking && dialog.showModal();
    dialog.onsubmit = event => {
      event.preventDefault();
      // A header holds bytes, and the node compares those of UTF-8.
      sessionStorage.token = String.fromCharCode(...new TextEncoder().encode($("token").value.trim()));
      $("token").value = "";
      unlocking = undefined;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
}

// request calls the API, asking for the token as often as it takes. A refusal throws its text, with a status.
async function request(path, method = "GET", body) {
  for (;;) {
    const token = sessionStorage.token;
    const response = await fetch(`api/v1/${path}`, {
      method, body: JSON.stringify(body), headers: token ? {Authorization: `Bearer ${token}`} : {}, signal: AbortSignal.timeout(30_000),
    });
    if (response.ok) return response;
    if (response.status !== 401) throw Object.assign(new Error((await response.text()).trim()), {status: response.status});
    if (token === sessionStorage.token) await askForToken();
  }
}
const api = async (...call) => (await request(...call)).json();

// poll runs step again and again while the page is in sight, and reports its error or null.
async function poll(step, milliseconds, report) {
  for (;; await new Promise(resolve => setTimeout(resolve, milliseconds))) {
    if (!document.hidden) await step().then(() => report(null), report);
  }
}
