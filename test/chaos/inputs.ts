import { setTimeout as sleep } from 'node:timers/promises';
import { seededBytes } from '../support/helpers';
import { fingerprintOf } from './checker/checker';
import type { Random } from './random';
import { until } from './waiting';
import { DIRECTORIES } from './world/routes';
import type { LiveRoute, World } from './world/world';

const KIB = 1024;
const MIB = 1024 * KIB;

/** `large` takes several fragments, and `huge` a resumable upload. */
export const SIZES = {
  empty: [0, 0],
  byte: [1, 1],
  small: [100, 32 * KIB],
  medium: [32 * KIB, 480 * KIB],
  oneFragmentOrTwo: [510_000, 513_000],
  large: [1.6 * MIB, 3 * MIB].map(Math.round),
  huge: [9 * MIB, 12 * MIB],
};

/** In a thousand files. */
const SHARES = { empty: 20, byte: 20, small: 780, medium: 130, oneFragmentOrTwo: 20, large: 27, huge: 3 };
const MIX = Object.entries(SHARES).flatMap(([size, share]) => Array(share).fill(size));
const STEMS = ['invoice', 'bank file', 'relevé', '100%+#'];
/** On a `once` route, the share of ordinary names that come in several versions. */
const RECURRING = 0.25;

export interface InputFile {
  name: string;
  content: Buffer;
  /** Puts it in its route's source. In a bucket, it resolves to the object. */
  upload(): Promise<unknown>;
}

/** Makes one route's files, and tells the checker of each before the gateway can see it. */
export class Inputs {
  /** One for each name whose later versions follow in the background. */
  readonly series: Promise<void>[] = [];

  constructor(
    private readonly world: World,
    private readonly route: LiveRoute,
    private readonly seed: number,
  ) {}

  /** With `isTaken`, another file has its name in the target. */
  create(
    random: Random,
    size = random.pick(MIX),
    { directory = random.pick(DIRECTORIES), isTaken = false } = {},
  ) {
    const { route, world } = this;
    const name = `${directory}/${random.pick(STEMS)} ${route.name}-${random.between(1e9, 1e10 - 1)}.bin`;
    const occupant = isTaken ? Buffer.from(`here before ${name}`) : undefined;
    world.evidence.inputs.set(name, {
      route: route.name,
      versions: [],
      isCollected: route.once,
      isStateless: route.isStateless,
      occupant: occupant && fingerprintOf(occupant),
    });
    if (occupant) route.to.place.put(name, occupant);
    return this.version(name, random.between(...SIZES[size]));
  }

  version(name, bytes): InputFile {
    const content = seededBytes(bytes, `${this.seed}/${name}/${bytes}`);
    const upload = async () => {
      const { source, from, collector } = this.route;
      const { versions } = this.world.evidence.inputs.get(name);
      // `newer` needs a later time, and a server gives whole seconds.
      if (collector && versions.length > 0) await sleep(source === 'bucket' ? 5 : 1100);
      versions.push(fingerprintOf(content));
      const object = await from.place.put(name, content);
      collector?.noteUpload(name, content);
      return object;
    };
    return { name, content, upload };
  }

  /** Ordinary files, which meet whatever fault is aimed at their neighbours. */
  async feed(random: Random, count) {
    for (let fed = 0; fed < count; fed++) {
      const file = this.create(random, undefined, { isTaken: this.route.clearing && random.next() < 0.1 });
      await file.upload();
      if (this.route.once && random.next() < RECURRING)
        this.series.push(this.recur(file, random.fork(file.name)));
    }
  }

  /** In a bucket a version replaces the last at any step. A server has no conditional delete, so there it waits. */
  private async recur({ name, content }: InputFile, random: Random) {
    const { source, from } = this.route;
    const isSafe = () =>
      !from.place.has(name) && this.world.fleets.poller.alive.every(({ state }) => state === 'serving');
    for (let count = 1, last = random.between(1, 3); count <= last; count++) {
      if (source === 'bucket') await sleep(random.between(0, 600));
      else if (!(await until(isSafe))) return;
      await this.version(name, content.length + count).upload();
    }
  }
}
