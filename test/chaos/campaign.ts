import { Semaphore } from '../../shared/common/semaphore';
import { Checker, FINDINGS } from './checker/checker';
import { waitsOf } from './checker/duplicates';
import { Trial, type Fault } from './faults/trial';
import { Inputs } from './inputs';
import { planSteps, type Step } from './plan';
import { Random } from './random';
import { proveSweep } from './sweep';
import { until } from './waiting';
import type { Route } from './world/routes';
import { startWorld, type World } from './world/world';

/** A file can slip past its trap when another fault gets to it first. Then a new file is tried. */
const MAX_TRIALS = 8;
/** More would swamp a small machine, and then no process would get a file through before its next fault. */
const FAULTS_AT_ONCE = { quick: 6, slow: 5 };
const TRAILS_PER_FINDING = 5;
const SETTLE_TIMEOUT_MS = 120_000;
/** The share of all calls to the buckets that is answered 429 or 503, besides the aimed faults. */
const NOISE = 0.01;

export interface CampaignOptions {
  seed: number;
  fileCount: number;
  faults: Fault[];
  routes: Route[];
  /** The folder of built functions. */
  bundles: string;
  onProgress(line: string): void;
  /** Whether the functions' logs go to `onProgress` too. */
  isVerbose?: boolean;
}

export type Report = Awaited<ReturnType<typeof runCampaign>>;

/** What it starts is left to `teardown`. */
export async function runCampaign(options: CampaignOptions, teardown) {
  const { seed, faults, onProgress } = options;
  const startMs = Date.now();
  const random = new Random(String(seed));
  const steps = planSteps(random.fork('plan'), faults, options.routes, options.fileCount);
  const world = await startWorld(options.routes, options.bundles, teardown);
  const { evidence, routes } = world;
  if (options.isVerbose) world.witness.onLog = onProgress;
  const watched = routes.filter(({ once }) => !once);
  const checker = new Checker(evidence, new Map(watched.map(({ name, to }) => [name, to.place])));
  teardown.add(() => checker.stop());
  const inputsOf = new Map(routes.map((route) => [route, new Inputs(world, route, seed)]));
  const tally = Object.fromEntries(faults.map(({ name }) => [name, { planned: 0, fired: 0 }]));
  const noise = addNoise(world, random.fork('noise'));

  let shownProblems = 0;

  async function take(step: Step) {
    const { fault, bystanders } = step;
    const route = routes.find(({ name }) => name === step.route.name);
    const inputs = inputsOf.get(route);
    const choices = random.fork(`step ${steps.indexOf(step)}`);
    const size = typeof fault.size === 'function' ? fault.size(route) : fault.size;
    tally[fault.name].planned++;
    // Faults that come faster than processes can start would let no file get anywhere.
    await Promise.all(Object.values(world.fleets).map((fleet) => fleet.fill()));
    await inputs.feed(choices, bystanders);
    // A mailbox's sender is struck only after its downloads.
    if (route.source === 'mailbox') await until(() => route.unsent().length === 0);
    for (let count = 1; count <= MAX_TRIALS; count++) {
      const file = inputs.create(choices, size, { isTaken: fault.isTaken });
      const trial = new Trial(world, route, inputs, file, choices.fork(count));
      const hasFired = await fault.run(trial).finally(() => trial.end());
      onProgress(`${fault.name} on ${route.name}: ${hasFired ? 'fired' : 'missed'}`);
      for (; shownProblems < evidence.problems.length; shownProblems++)
        onProgress(`Problem: ${evidence.problems[shownProblems]}`);
      if (hasFired) return void tally[fault.name].fired++;
    }
    evidence.problems.push(`${fault.name} never fired on ${route.name}`);
  }

  // The routes go side by side, so each fault also hits whatever the others are doing.
  const [quick, slow] = [FAULTS_AT_ONCE.quick, FAULTS_AT_ONCE.slow].map((size) => new Semaphore(size));
  for (const kills of [false, true]) {
    const wave = steps.filter(({ fault }) => Boolean(fault.kills) === kills);
    const slowSteps = random.fork('slow').shuffle(wave.filter(({ fault }) => fault.isSlow));
    const lanes = options.routes.map(async (route) => {
      for (const step of wave)
        if (step.route === route && !step.fault.isSlow) await quick.run(() => take(step));
    });
    await Promise.all([...lanes, ...slowSteps.map((step) => slow.run(() => take(step)))]);
  }
  await Promise.all([...inputsOf.values()].flatMap(({ series }) => series));
  noise.stop();
  onProgress('waiting for the last files');
  await settle(world);
  onProgress('sweeping temporary files');
  const sweep = await proveSweep(world, inputsOf, random.fork('sweep'));
  await settle(world);

  const parked = await readParked(world);
  const renaming = routes.filter(({ postAction }) => postAction === 'rename');
  const verdict = checker.verdict(parked, new Map(renaming.map(({ name, from }) => [name, from.archive])));
  const wronged = Object.keys(FINDINGS).flatMap((kind) => verdict[kind].slice(0, TRAILS_PER_FINDING));
  const inputs = [...evidence.inputs.values()];
  const handovers = [...evidence.handovers.values()].flat();
  return {
    seed,
    passed: wronged.length + evidence.problems.length === 0,
    seconds: Math.round((Date.now() - startMs) / 1000),
    files: inputs.length,
    bytes: inputs.reduce((sum, { versions }) => sum + versions.at(-1).size, 0),
    parked: parked.length,
    collected: handovers.filter(({ kind }) => kind === 'collected').length,
    sourcesRemoved: handovers.filter(({ kind }) => kind === 'removed').length,
    recurringNames: inputs.filter(({ isCollected, versions }) => isCollected && versions.length > 1).length,
    sightings: checker.sightings,
    processesKilled: evidence.deaths.length,
    faults: tally,
    randomStorageErrors: noise.count,
    ...verdict,
    sweep,
    problems: evidence.problems,
    trails: Object.fromEntries(wronged.map((name) => [name, trailOf(world, name)])),
  };
}

function addNoise({ storageHooks }: World, random: Random) {
  const hook = () =>
    random.next() < NOISE ? (noise.count++, { status: random.pick([429, 503]) }) : undefined;
  const noise = { count: 0, stop: () => storageHooks.delete(hook) };
  storageHooks.add(hook);
  return noise;
}

/** Waits until nothing is left to do, and no process that was frozen can still do harm. */
async function settle(world: World) {
  const unfinished = () => [
    ...world.routes
      .flatMap(({ unsent }) => unsent())
      .filter((name) => !world.evidence.uncertain.has(name))
      .map((name) => `${name} in its source`),
    ...world.bus
      .processes()
      .flatMap(({ status, actor, retryReason }) =>
        status === 'pending' || status === 'running' ? `a process of ${actor} (${retryReason})` : [],
      ),
    ...world.instances.flatMap((instance) =>
      instance?.state === 'retired' ? `a resumed ${instance.fleet.role}` : [],
    ),
  ];
  if (await until(() => unfinished().length === 0, SETTLE_TIMEOUT_MS, 200)) return;
  world.evidence.problems.push(`never finished: ${unfinished().slice(0, 10).join('; ')}`);
}

/** A redelivery must park nothing twice, and the database must know of all the bytes in the store. */
async function readParked({ parking, witness, evidence }: World) {
  if (!parking) return [];
  const rows = await parking.rows();
  for (const name of new Set(rows.map((row) => row.name))) {
    const rowCount = rows.filter((row) => row.name === name).length;
    if (rowCount > witness.accepted(name).length)
      evidence.problems.push(`${name} was parked ${rowCount} times`);
  }
  const known = new Set([...rows.map(({ storedName }) => storedName), ...(await parking.looseNames())]);
  const strays = parking.store.names().filter((name) => !known.has(name));
  if (strays.length > 0) evidence.problems.push(`no row knows of the parked bytes in ${strays.join(', ')}`);
  return rows.map(({ name, storedName }) => ({ name, content: parking.store.read(storedName) }));
}

/** All that is known of one file, for whoever has to find out what happened to it. */
function trailOf({ witness, bus, evidence }: World, name) {
  const attempts = witness.attemptsAt(name);
  const processes = bus
    .processes()
    .filter(({ envelopeId }) => attempts.some((attempt) => attempt.envelopeId === envelopeId));
  const senders = new Set(attempts.map(({ sender }) => sender));
  const stops = [...evidence.pauses, ...evidence.deaths].filter(({ sender }) => senders.has(sender));
  const waits = attempts.flatMap((attempt) => waitsOf(attempt, evidence.waits));
  return [
    ...[...attempts, ...stops, ...waits, ...processes, ...(evidence.handovers.get(name) ?? [])].map((entry) =>
      JSON.stringify(entry),
    ),
    ...witness
      .logsOf(name)
      .map(({ instance, time, message }) => `${time} ${instance.fleet.role} ${instance.number}: ${message}`),
  ];
}
