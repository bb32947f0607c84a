import { writeFileSync } from 'node:fs';
import { check } from './checker/checker';
import { beginSchedule } from './schedule';
import { encodeSnapshot } from './snapshots';
import { Database } from './world/database';
import { installVirtualGlobals } from './world/virtual-globals';
import type { World } from './world/world';

// Records what this checkout's gateway leaves behind when all its instances die at once. It keeps one snapshot for
// each kind of record that it meets. See the README beside the fixtures.

const SEEDS = 30_000;

function kindsIn({ source, sourceState, target, targetState }: World): string[] {
  const kinds = [];
  const claim = (where, text) => {
    const { status, holder, reported } = JSON.parse(text);
    kinds.push(`claim ${where}: ${status}${holder ? ', with a holder' : ''}${reported ? ', reported' : ''}`);
  };
  for (const [path, { metadata }] of source?.files ?? [])
    if (path.startsWith('in/')) for (const text of Object.values(metadata)) claim('on an object', text);
  for (const [path, { content }] of sourceState?.files ?? []) {
    const has = (ending) => sourceState.files.has(path.replace(/json$/, ending));
    if (/[0-9a-f]{32}\.json$/.test(path))
      claim(path.includes('/downloading/') ? 'on a download' : 'in a receipt', content);
    else if (/mailbox\/.*json$/.test(path))
      kinds.push(`download: ${has('held') ? 'held' : has('data') ? 'whole' : 'begun'}`);
  }
  for (const [path, { content }] of targetState?.files ?? []) {
    if (!path.endsWith('.json')) continue;
    const { status = 'takeover', ticket, isTakenOver } = JSON.parse(content);
    const waits = target.files.has(`out/${ticket}`) || target.sessions.get(ticket) === 'open';
    const where = `${target.kind === 'bucket' ? 'session' : 'temporary file'} ${waits ? 'waiting' : 'gone'}`;
    const traits = [
      status,
      ticket && where,
      isTakenOver && 'taken over',
      /\.1\.json/.test(path) && 'second attempt',
    ];
    kinds.push(`${path.split('/')[1]}: ${traits.filter(Boolean).join(', ')}`);
  }
  return kinds;
}

async function main() {
  const options = { database: await Database.start(), snapshots: [] };
  installVirtualGlobals();
  const [known, lines] = [new Set(), []];
  for (let seed = 1; seed <= SEEDS; seed++) {
    const world = await beginSchedule(seed, options);
    const { scheduler, settings, history } = world;
    const newKinds = () => [...new Set(kindsIn(world))].filter((kind) => !known.has(kind));
    if (
      settings.consumer.clearing ||
      !(await scheduler.runUntil(() => newKinds().length > 0, scheduler.nowMs + 20_000))
    )
      continue;
    for (const { name } of world.instances)
      world.note({ type: 'fault', by: name, kind: 'crash', call: 'the deploy' });
    // What the release has already got wrong is not its successor's to answer for.
    if (check(settings, [...history, { type: 'unfinished', by: '', atMs: 0, what: '' }]).length > 1) continue;
    lines.push(encodeSnapshot({ holds: newKinds(), ...world.snapshot }));
    for (const kind of newKinds()) known.add(kind);
  }
  writeFileSync(process.argv[2], `${lines.join('\n')}\n`);
  console.log([...known].sort().join('\n'));
}

void main().then(() => process.exit(0));
