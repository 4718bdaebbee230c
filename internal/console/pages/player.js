const shellQuote = text => `'${text.replaceAll("'", "'\\''")}'`;

function complain(message) {
  $("trouble").hidden = !message;
  setText($("trouble"), message);
}

async function loadDashJS({script, integrity}) {
  const attributes = script ? {src: script, integrity, crossorigin: "anonymous"} : {src: URL.createObjectURL(await (await request("player/dash.js")).blob())};
  await new Promise((onload, onerror) => document.head.append(Object.assign(html("script", attributes), {onload, onerror})));
  return dashjs.MediaPlayer; // throws if the script was something else
}

const settings = await api("player").catch(error => {
  complain(`The node does not answer: ${error.message}`);
  throw error;
});
const base = settings.url.replace(/^(https?:\/\/)(?=:|$)/, `$1${location.hostname}`).replace(/\/$/, "");
let loading, player;

async function play(text) {
  const path = text.trim().replace(/^https?:\/\/[^/]*/i, "").replace(/^\/?/, "/"), url = new URL(base + path).href;
  history.replaceState(null, "", `?${new URLSearchParams({path})}`);
  setText($("command"), `ffplay ${shellQuote(url)}`);
  $("outside").hidden = false;
  complain("");
  const MediaPlayer = await (loading ??= loadDashJS(settings).catch(() => loading = undefined));
  $("video").hidden = $("readings").hidden = !MediaPlayer;
  if (!MediaPlayer) {
    return complain(`dash.js could not be loaded from ${settings.script || "the node's file"}. Use the command below, or start the node with --player-script and a local copy of dash.all.min.js.`);
  }
  player?.destroy();
  player = MediaPlayer().create();
  player.updateSettings({streaming: {cmcd: {enabled: true}}});
  player.clearDefaultUTCTimingSources(); // they are on other sites
  player.on("error", event => complain(`${url} cannot be played: ${event.error?.message ?? event.error}`));
  let segments = 0, hits = 0;
  player.addResponseInterceptor(async response => {
    if (response.request.customData?.request?.type === "MediaSegment" && response.status < 300) {
      segments++;
      hits += /;\s*hit\b[^,]*$/.test(response.headers?.["cache-status"] ?? "");
      setText($("hits"), `${hits} of ${segments}`);
    }
    return response;
  });
  player.initialize($("video"), url, true);
}

$("video").ontimeupdate = ({target: {buffered, currentTime, videoWidth, videoHeight}}) => {
  setText($("buffer"), `${(buffered.length ? Math.max(0, buffered.end(buffered.length - 1) - currentTime) : 0).toFixed(1)} s`);
  setText($("picture"), videoWidth ? `${videoWidth} × ${videoHeight}` : "–");
};
$("play").onsubmit = event => {
  event.preventDefault();
  play($("path").value);
};
api("titles?limit=50").then(({titles}) => $("known").append(...titles.map(t => html("option", {value: t.title.slice(t.title.indexOf("/"))}))));
if (($("path").value = new URLSearchParams(location.search).get("path") ?? "")) play($("path").value);
