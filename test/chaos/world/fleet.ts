import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { getPriority, setPriority } from 'node:os';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { startFunction, type FunctionProcess } from '../../../infra/local/stack/function-process';
import type { Evidence } from '../checker/evidence';
import { until } from '../waiting';

export interface Instance {
  /** Unique in the run. The ids of its envelopes end in it. */
  number: number;
  fleet: Fleet;
  process: FunctionProcess;
  /** The path of each request under way, by the function that answers its caller and leaves it running. */
  requests: Map<() => void, string>;
  /** `retired` takes no new request. */
  state: 'serving' | 'frozen' | 'retired' | 'gone';
}

const NICENESS = 5;
const UNAVAILABLE = { status: 503, headers: {}, body: Buffer.alloc(0) };

/** What the platform is to one function: an address, and instances that are replaced when they die or freeze. */
export class Fleet {
  url = '';
  private readonly server = createServer((request, response) => void this.forward(request, response));
  private readonly starting = new Set<Promise<unknown>>();
  private readonly closed = new Set<string>();
  private options?: { size: number; configPath: string; source: string };
  private turn = 0;

  /** `instances` is shared by the fleets, and indexed by number. */
  constructor(
    readonly role: string,
    private readonly instances: Instance[],
    private readonly evidence: Evidence,
    private readonly onLog: (instance: Instance, entry) => void,
  ) {}

  get serving() {
    return this.alive.filter(({ state }) => state === 'serving');
  }

  get alive() {
    return this.instances.filter((instance) => instance?.fleet === this && instance.state !== 'gone');
  }

  /** The address comes first, since the bus and the buckets are set up with it. */
  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${this.server.address().port}`;
    return this;
  }

  start(options) {
    this.options = options;
    return this.fill();
  }

  /** Never rejects: what goes wrong is a 503. */
  post(instance: Instance | undefined, path, { headers = {}, body = undefined } = {}) {
    if (!instance || [...this.closed].some((start) => path.startsWith(start)))
      return Promise.resolve(UNAVAILABLE);
    return new Promise<typeof UNAVAILABLE>((resolve) => {
      const giveUp = () => resolve(UNAVAILABLE);
      instance.requests.set(giveUp, path);
      const request = httpRequest(instance.process.url + path, { method: 'POST', headers, agent: false });
      request.on('error', giveUp).end(body);
      once(request, 'response')
        .then(async ([reply]) =>
          resolve({ status: reply.statusCode, headers: reply.headers, body: await buffer(reply) }),
        )
        .catch(giveUp)
        .finally(() => instance.requests.delete(giveUp));
    });
  }

  /** Takes one actor offline, and waits for its requests to end. Resolves to the function that brings it back. */
  async close(pathStart: string) {
    this.closed.add(pathStart);
    const paths = () => this.serving.flatMap(({ requests }) => [...requests.values()]);
    await until(() => !paths().some((path) => path.startsWith(pathStart)));
    return () => this.closed.delete(pathStart);
  }

  /** `kill -9`. The signal has left when this returns, and the process is gone when it resolves. */
  kill(instance: Instance) {
    if (instance.state !== 'gone') this.evidence.deaths.push({ sender: instance.number, atMs: Date.now() });
    return this.end(instance);
  }

  /** Its callers time out and try elsewhere. Returns the function that lets it go on with what it was doing. */
  freeze(instance: Instance) {
    process.kill(instance.process.pid, 'SIGSTOP');
    const pause = { sender: instance.number, fromMs: Date.now(), toMs: Infinity };
    this.evidence.pauses.push(pause);
    instance.state = 'frozen';
    for (const giveUp of instance.requests.keys()) giveUp();
    void this.fill();
    return () => {
      if (instance.state === 'gone') return;
      pause.toMs = Date.now();
      process.kill(instance.process.pid, 'SIGCONT');
      void this.retire(instance);
    };
  }

  /** Puts a new process in its place, and ends it once its requests have. */
  async retire(instance: Instance) {
    instance.state = 'retired';
    void until(() => instance.requests.size === 0, Infinity).then(() => this.end(instance));
    await this.fill();
  }

  async stop() {
    this.options = undefined;
    await Promise.all(this.starting);
    await Promise.all(this.alive.map((instance) => this.end(instance)));
    this.server.closeAllConnections();
    this.server.close();
  }

  private async end(instance: Instance) {
    instance.state = 'gone';
    void this.fill();
    await instance.process.stop();
  }

  /** Resolves once the instances that were missing have started. */
  async fill() {
    while (this.options && this.serving.length + this.starting.size < this.options.size) {
      const start = this.startInstance()
        .catch((error) => this.evidence.problems.push(error.message))
        .finally(() => this.starting.delete(start));
      this.starting.add(start);
    }
    await Promise.all(this.starting);
  }

  private async startInstance() {
    const number = this.instances.push(undefined) - 1;
    const running = await startFunction(this.role, {
      ...this.options,
      // Hundreds of processes start, and Node 22 and later can share their compiled code.
      env: {
        CHAOS_INSTANCE: String(number),
        NODE_COMPILE_CACHE: join(dirname(this.options.configPath), 'compiled'),
      },
      nodeArguments: ['--require', join(__dirname, 'preload.js')],
    });
    // The stand-ins all run in this process. Real ones would not wait for the functions to leave them a core.
    setPriority(running.pid, Math.min(getPriority() + NICENESS, 19));
    const instance: Instance = {
      number,
      fleet: this,
      process: running,
      requests: new Map(),
      state: 'serving',
    };
    this.instances[number] = instance;
    running.on('log', (entry) => this.onLog(instance, entry));
    void running.exited.then(() => {
      if (instance.state === 'gone') return;
      const lastWords = running.logs.slice(-12).map(({ message }) => message);
      this.evidence.problems.push(
        `a ${this.role} process ended by itself (${running.ending}):\n${lastWords.join('\n')}`,
      );
      void this.end(instance);
    });
  }

  private async forward(request, response) {
    const body = await buffer(request).catch(() => undefined);
    const { serving } = this;
    const instance = body && serving[this.turn++ % serving.length];
    const reply = await this.post(instance, request.url, { headers: request.headers, body });
    response.writeHead(reply.status, reply.headers).end(reply.body);
  }
}
