import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';

/** Each `*.worker.ts` by the name that it gets beside a bundle, which is where `startWorker` looks. */
export function workerEntries(root: string): Record<string, string> {
  const entries: Record<string, string> = {};
  for (const file of readdirSync(join(root, 'shared'), { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.worker.ts')) continue;
    const name = basename(file, '.ts');
    if (name in entries) throw new Error(`two workers are named ${name}`);
    entries[name] = join('shared', file);
  }
  return entries;
}
