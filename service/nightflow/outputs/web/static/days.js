// Calendar days, as "2025-03-01", and what a day's record comes to.

const DAY_MS = 86400000;

export const daysFrom = (first, iso) => (Date.parse(iso.slice(0, 10)) - Date.parse(first)) / DAY_MS;
export const addDays = (iso, n) =>
  new Date(Date.parse(iso) + n * DAY_MS).toISOString().slice(0, 10);
export const within = (iso, first, last) => (iso < first ? first : iso > last ? last : iso);

/** A local time, in days from the start of `first`. */
export const placeOf = (first, iso) =>
  daysFrom(first, iso) + iso.slice(11, 13) / 24 + iso.slice(14, 16) / 1440;

/** A zone whose flow is partly dismissed shows its restated loss, which leaves that out. */
export const shownOf = (record) => (record.dismissed_m3 ? restatedOf(record) : bestOf(record));
export const lossOf = (record) => shownOf(record).loss;

/** The day's loss as it was known at the day's end. */
export const bestOf = (record) => ({
  loss: record.best_leak_m3 ?? record.leak_m3,
  low: record.best_low_m3,
  high: record.best_high_m3,
  calibrated: record.calibrated,
});

/** The day's loss as known now. */
export function restatedOf(record) {
  const { restated_leak_m3: loss, restated_low_m3: low, restated_high_m3: high } = record;
  return loss == null
    ? bestOf(record)
    : { loss, low, high, calibrated: record.restated_calibrated };
}

/** Half the width of an interval, or null. */
export const doubtOf = (low, high) => (high == null ? null : (high - low) / 2);

export function percentOf(record) {
  const loss = lossOf(record);
  return loss != null && record.supplied_m3 > 0 ? (100 * loss) / record.supplied_m3 : null;
}

/** One record for each day of the period; undefined where there is none. */
export function recordsOf(history, { first, last }) {
  const byDate = new Map(history.days.map((record) => [record.date, record]));
  return Array.from({ length: daysFrom(first, last) + 1 }, (_, n) => byDate.get(addDays(first, n)));
}

/** The period's hours: `at` and `long` are in days, so a day of 23 or 25 hours fills its place. */
export function hoursOf(history, { first, last }) {
  const { day_starts: starts, clock_hour: clock, flow_m3h: flows, head_m: heads } = history.hours;
  const offset = daysFrom(history.first, first);
  const found = [];
  for (let n = 0; n <= daysFrom(first, last); n++) {
    const [begin, end] = [starts[offset + n], starts[offset + n + 1]];
    for (let i = begin; i < end; i++) {
      const long = 1 / (end - begin);
      found.push({
        n,
        at: n + (i - begin) * long,
        long,
        hour: clock[i],
        flow: flows[i],
        head: heads[i],
      });
    }
  }
  return found;
}
