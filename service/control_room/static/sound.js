// The horn. It sounds until each call is acknowledged or silenced; a new call sounds it again.

import { byId, show } from "./dom.js";

// For each priority, the most urgent first: the pitch, the beeps in a burst, and the time between bursts.
const TONES = { high: [880, 3, 3e3], medium: [660, 2, 8e3], low: [520, 1, 20e3] };
const BEEP_S = 0.14, BEEP_APART_S = 0.22, VOLUME = 0.2;

let audio, calling = [], silenced = new Set(JSON.parse(sessionStorage.getItem("silenced"))), soundedAt = -Infinity;
let lastCalls = [];
const isOn = () => localStorage.getItem("sound") !== "off";
const isAllowed = () => audio?.state === "running";

// A browser keeps a page quiet until somebody has touched it.
function wake() {
  audio ??= Object.assign(new AudioContext(), { onstatechange: () => sound(lastCalls) });
  audio.resume().catch(() => {});
}

function burst([pitch, beeps]) {
  const gain = new GainNode(audio, { gain: VOLUME });
  gain.connect(audio.destination);
  for (let n = 0; n < beeps; n += 1) {
    const tone = new OscillatorNode(audio, { frequency: pitch }), at = audio.currentTime + n * BEEP_APART_S;
    tone.connect(gain);
    tone.start(at);
    tone.stop(at + BEEP_S);
  }
}

function silence(keys) {
  silenced = new Set(keys);
  sessionStorage.setItem("silenced", JSON.stringify(keys));
}

// Each call is { key, priority }.
export function sound(calls) {
  const isNew = calls.some(({ key }) => !lastCalls.some((old) => old.key === key));
  if (lastCalls.some(({ key }) => !calls.some((call) => call.key === key))) {
    silence(calls.map(({ key }) => key).filter((key) => silenced.has(key)));
  }
  lastCalls = calls;
  calling = isOn() ? calls.filter(({ key }) => !silenced.has(key)) : [];
  const tone = TONES[Object.keys(TONES).find((priority) => calling.some((call) => call.priority === priority))];
  if (tone && isAllowed() && (isNew || performance.now() - soundedAt >= tone[2])) {
    soundedAt = performance.now();
    burst(tone);
  }
  const button = byId("sound"), blocked = isOn() && !isAllowed();
  show(button, blocked ? "Click to allow sound" : calling.length ? "Silence" : `Sound ${isOn() ? "on" : "off"}`);
  button.classList.toggle("calling", blocked || calling.length > 0);
}

// It does what the button says, whatever has changed since it was drawn.
export function pressSound(_, button) {
  if (button.textContent === "Silence") silence(lastCalls.map(({ key }) => key));
  else if (button.textContent.startsWith("Sound")) localStorage.setItem("sound", isOn() ? "off" : "on");
  sound(lastCalls);
}

wake();
for (const touch of ["click", "keyup"]) addEventListener(touch, wake);
