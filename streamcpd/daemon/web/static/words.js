// Numbers, times and names as people read them. Times are in the browser's zone.

export const whole = number => Math.round(number).toLocaleString("en");
export const brief = (number, digits = 3) => String(Number(number.toPrecision(digits)));
export const spaced = name => name.replaceAll("_", " ");
export const capital = text => text.charAt(0).toUpperCase() + text.slice(1);
export const counted = (n, noun) => `${whole(n)} ${n === 1 ? noun : `${noun}s`}`;

/** Such as "2026-03-14 09:26:53". Sweden's way of writing dates is the ISO's. */
export const dated = seconds => new Date(1000 * seconds).toLocaleString("sv");
export const dayOf = seconds => dated(seconds).slice(0, 10);

/** The hour and minute, with the date if that is not today's. */
export function clock(seconds) {
  const isToday = dayOf(seconds) === dayOf(Date.now() / 1000);
  return dated(seconds).slice(isToday ? 11 : 0, -3);
}

/** Rounded down, in the largest unit of which there are two. */
export function duration(seconds) {
  const units = [
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

/** To a tenth, rounded down, so that no time is called usable that was not. */
export const minutes = seconds => (Math.floor(seconds / 6) / 10).toFixed(1);

export function runName(number, label) {
  return label ? `run ${number} (${label})` : `run ${number}`;
}

/** Samples that came after a run was ended are no recording, until somebody makes them one. */
export function presentRunName({ number, label, is_after_end: isAfterEnd }) {
  return isAfterEnd ? `after run ${number - 1}` : runName(number, label);
}

export const stateName = item => item.state_name ?? `state ${item.state}`;

/** The counts that are not 0, such as "gap 12, queue full 3". */
export function breakdown(counts) {
  const named = Object.entries(counts).filter(([, n]) => n);
  return named.map(([name, n]) => `${spaced(name)} ${whole(n)}`).join(", ");
}
