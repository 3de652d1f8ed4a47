// Times in the site's zone, and figures in the chosen units. The service supplies every conversion factor.

export const HOUR_MS = 3600e3;
export const DAY_MS = 24 * HOUR_MS;
export const ms = (time) => new Date(time).getTime();
export const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function span(lengthMs) {
  const minutes = Math.max(Math.round(lengthMs / 60e3), 0);
  if (minutes < 60) return minutes ? `${minutes} min` : "under a minute";
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export class Format {
  constructor(timeZone, units, currency) {
    const clock = { timeZone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    const writer = (options) => {
      const format = new Intl.DateTimeFormat("en-GB", options);
      return (time) => format.format(ms(time));
    };
    this.clock = writer(clock);
    this.day = writer({ timeZone, weekday: "short" });
    this.date = writer({ timeZone, day: "numeric", month: "short" });
    this.dayAndClock = writer({ ...clock, weekday: "short" });
    this.full = writer({ ...clock, weekday: "short", day: "numeric", month: "short", timeZoneName: "short" });
    // Swedish dates are ISO 8601's, which is what a datetime-local field holds.
    const iso = new Intl.DateTimeFormat("sv-SE", { ...clock, year: "numeric", month: "2-digit", day: "2-digit" });
    this.field = (time) => iso.format(ms(time)).replace(" ", "T");
    Object.assign(this, { units, currency });
  }

  when(time, now) {
    const apart = Math.abs(ms(time) - ms(now));
    if (apart > 6 * DAY_MS) return `${this.date(time)} ${this.clock(time)}`;
    return apart < 12 * HOUR_MS || this.day(time) === this.day(now) ? this.clock(time) : this.dayAndClock(time);
  }

  shown(si, dimension) { return si / this.units[dimension].si; }

  si(shown, dimension) { return shown * this.units[dimension].si; }

  figure(si, dimension) {
    const value = this.shown(si, dimension);
    const digits = Math.abs(value) >= 100 ? 0 : dimension === "length" ? 2 : 1;
    return `${number(value, digits)} ${this.units[dimension].name}`;
  }

  money(amount) { return `${number(amount, Math.abs(amount) < 1000 ? 2 : 0)} ${this.currency}`.trim(); }

  // A pump's speed, or a valve's setting or state.
  value(value, kind) {
    if (typeof value === "string") return value;
    if (kind === "valve") return this.figure(value, "pressure");
    return value === 0 ? "off" : value === 1 ? "on" : `${number(100 * value)}%`;
  }

  order({ element, kind }, value, before) {
    if (typeof value === "string") return `${value === "open" ? "Open" : "Close"} ${element}`;
    if (kind === "valve" || (value && before)) {
      return `Set ${element} to ${kind === "pump" ? `${number(100 * value)}% speed` : this.value(value, kind)}`;
    }
    return value ? `Start ${element}${value === 1 ? "" : ` at ${this.value(value, kind)} speed`}` : `Stop ${element}`;
  }

  override({ mode, setting, level_m: level, begin, end }, now) {
    if (level !== undefined) return `${this.figure(level, "length")} asked for by ${this.when(end, now)}`;
    const held = setting === undefined ? "" : `${typeof setting === "string" ? "" : " at"} ${this.value(setting, "valve")}`;
    return `${capital(mode)}${held} ${ms(begin) > ms(now) ? `from ${this.when(begin, now)} ` : ""}until ${this.when(end, now)}`;
  }

  // The service writes its sentences in SI. In them, metres are a level in talk of a tank, else a pressure.
  sentence(text) {
    if (this.units.length.si === 1) return text;
    const metres = /\btanks?\b|\blevel\b/i.test(text) ? "length" : "pressure";
    const dimensions = { m: metres, "m³": "volume", "m/s": "velocity", "L/s": "flow" };
    return text.replace(/(-?\d+(?:\.\d+)?) (m³|m\/s|L\/s|m)(?![\w/])/g, (_, figure, unit) =>
      this.figure(figure * (unit === "L/s" ? 1e-3 : 1), dimensions[unit]));
  }
}
