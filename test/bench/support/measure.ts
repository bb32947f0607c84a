import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const MS_PER_TICK = 10;
/** V8 shrinks the heap of an instance that has idled this long, and work then costs it more CPU time. */
export const IDLE_MS = 12_000;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export function cpuMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) * MS_PER_TICK;
}

/** The most that the process has ever held, as the kernel counts it. */
export function peakMiB({ pid }) {
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024);
}

/** How long `work` takes, and how much CPU time each of the named processes spends meanwhile. */
export async function timed(processes, work) {
  const before = Object.entries(processes).map(([name, { pid }]) => ({ name, pid, spentMs: cpuMs(pid) }));
  const startMs = performance.now();
  const result = await work();
  const ms = performance.now() - startMs;
  const cpu = Object.fromEntries(before.map(({ name, pid, spentMs }) => [name, cpuMs(pid) - spentMs]));
  return { ms, cpu, result };
}

/**
 * Runs the sides in turn, once to warm up and then `runs` times. Resolves to each side's medians. With `idles`, each
 * rests between its runs.
 */
export async function alternate(runs, sides, { warmsUp = true, idles = false } = {}) {
  const samples = Object.keys(sides).map((name) => ({ name, taken: [], endMs: -Infinity }));
  for (let round = warmsUp ? 0 : 1; round <= runs; round++) {
    for (const side of round % 2 && !idles ? samples.toReversed() : samples) {
      if (idles) await sleep(Math.max(0, side.endMs + IDLE_MS - performance.now()));
      const sample = await sides[side.name]();
      side.endMs = performance.now();
      if (round > 0) side.taken.push(sample);
    }
  }
  return Object.fromEntries(samples.map(({ name, taken }) => [name, summaryOf(taken)]));
}

function summaryOf(samples) {
  const times = samples.map(({ ms }) => ms);
  const cpu = Object.keys(samples[0].cpu ?? {}).map((name) => [
    name,
    median(samples.map((s) => s.cpu[name])),
  ]);
  return {
    ms: median(times),
    leastMs: Math.min(...times),
    mostMs: Math.max(...times),
    cpu: Object.fromEntries(cpu),
  };
}
