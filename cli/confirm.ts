import { createInterface } from 'node:readline/promises';
import { visible } from './format';

/** Whether a person can be asked. */
export const isInteractive = (): boolean => process.stdin.isTTY && process.stderr.isTTY;

/** Asks on standard error. Anything but a yes is a no, and so are a signal and the end of the input. */
export async function confirm(lines: string[], question: string, signal: AbortSignal): Promise<boolean> {
  process.stderr.write(`${lines.map((line) => `${visible(line)}\n`).join('')}${question} [y/N] `);
  const input = createInterface({ input: process.stdin, terminal: false, signal });
  try {
    for await (const answer of input) return /^y(es)?$/i.test(answer.trim());
    return false;
  } finally {
    input.close();
  }
}
