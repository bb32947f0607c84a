import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createProgram } from '../../cli/program';
import { version } from '../../package.json';
import { loadConfig, parseConfig } from '../../shared/config/load-config';
import { temporaryFolder } from '../support/helpers';
import { folderAt } from '../support/rig';
import { cli, CLI, ROOT } from './command';

let folder;
beforeEach(() => (folder = folderAt(temporaryFolder('cli'))));
afterEach(() => rmSync(folder.path, { recursive: true }));
const here = (args, options = {}) => cli(args, { cwd: folder.path, ...options });

const commandsBelow = (command) => command.commands.flatMap((child) => [child, ...commandsBelow(child)]);

test('prints its version', async () => {
  expect(await cli(['--version'])).toMatchObject({ status: 0, stdout: `${version}\n` });
});

test('the help has examples and exit codes, and loads nothing but the parser', async () => {
  folder.write('spy.js', `process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')));`);
  const launcher = [process.execPath, '--require', join(folder.path, 'spy.js'), CLI];
  const { status, stdout, stderr } = await cli(['--help'], { launcher });
  expect(status).toBe(0);
  expect(stdout).toMatch(/Examples:.*Exit codes:/s);
  expect(new Set(stderr.match(/(?<=node_modules\/)[^/]+/g))).toEqual(new Set(['commander']));
});

test('every command has examples, and the manual has every command and flag', () => {
  const manual = readFileSync(join(ROOT, 'docs/cli.md'), 'utf8');
  const program = createProgram();
  for (const command of [program, ...commandsBelow(program)]) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(/Examples:\n {2}xbus-filegateway /);
    expect(manual).toContain(command.name());
    for (const { long } of command.options) expect(manual).toContain(long);
  }
});

test.each([
  [[], 'name a command'],
  [['chek'], 'Did you mean check?'],
  [['send'], "missing required argument 'file'"],
  [['send', 'a', '--type', ''], 'must not be empty'],
  [['poll', 'a', 'b'], 'too many arguments'],
  [['drain', '--\x1b[2J'], '--\\x1b[2J'],
  [['request', '--type', 'a', '--timeout', 'soon'], '--timeout must be a duration'],
  [['clearing', 'clear', '1', '--discard', '--filename', 'a'], 'cannot be used with'],
  [['init', '--config', 'other.yaml'], 'takes no --config'],
])('%j is a usage error', async (args, message) => {
  const { status, stdout, stderr } = await here(args);
  expect({ status, stdout }).toEqual({ status: 64, stdout: '' });
  expect(stderr).toContain(message);
});

test('under --json, a usage error is a document too', async () => {
  const { status, json } = await here(['send', '--json']);
  expect(status).toBe(64);
  expect(json.error).toMatchObject({ code: 'usage', temporary: false });
});

test('the config is --config, then XBUS_CONFIG, then gateway.yaml', async () => {
  expect(await here(['poll'])).toMatchObject({ status: 78, stderr: expect.stringContaining('init') });
  for (const name of ['flag', 'variable', 'gateway']) folder.write(`${name}.yaml`, 'account-nam: a');
  const env = { XBUS_CONFIG: 'variable.yaml' };
  const runs = await Promise.all([
    here(['--config', 'flag.yaml', 'poll', '--json'], { env }),
    here(['poll', '--json'], { env }),
    here(['poll', '--json']),
  ]);
  expect(runs.map(({ status, json }) => [status, json.error.problems[0].file])).toEqual([
    [78, 'flag.yaml'],
    [78, 'variable.yaml'],
    [78, 'gateway.yaml'],
  ]);
});

describe('init', () => {
  test('writes a config that loads, and the serverless.yml of the package', async () => {
    const { status, stdout } = await here(['init']);
    expect(status).toBe(0);
    expect(stdout).toContain('out of git');
    expect(folder.text('serverless.yml')).toBe(readFileSync(join(ROOT, 'serverless.yml'), 'utf8'));
    const path = join(folder.path, 'gateway.yaml');
    expect(loadConfig(path, {})).toMatchObject({ emitters: [{}], consumers: [{}], warnings: [] });
    expect(statSync(path).mode & 0o077).toBe(0);

    const uncommented = folder.text('gateway.yaml').replace(/^( *)# (?= *[a-z.-]+:( |$))/gm, '$1');
    const env = { GATEWAY_TOKEN: 'a-token-of-some-length', SFTP_PASSWORD: 'a-password' };
    expect(() => parseConfig(uncommented, { directory: folder.path, env })).toThrow(
      /^[^\n]*statements-in.*host-pubkey is required[^\n]*$/,
    );
  });

  test('fits the schedules to a config that exists', async () => {
    folder.write(
      'gateway.yaml',
      'actors.in.service: { type: file-gateway-emitter, settings.source: "ftp://h/*" }',
    );
    rmSync(join(folder.path, 'serverless.yml'), { force: true });
    expect((await here(['init'])).stdout).toContain('poller: "* * * * *" /, for the source of in');
    expect(folder.text('serverless.yml')).toContain("{ cron: '* * * * *', path: / }");
  });

  test('replaces a file only with --force', async () => {
    folder.write('gateway.yaml', 'mine');
    expect((await here(['init', '--json'])).json).toEqual({
      written: ['serverless.yml'],
      kept: ['gateway.yaml'],
    });
    expect(folder.text('gateway.yaml')).toBe('mine');
    await here(['init', '--force']);
    expect(folder.text('gateway.yaml')).toContain('nats-url');
  });
});

test.each([
  ['', 'execve' in process ? '--max-semi-space-size=1' : ''],
  ['--max-semi-space-size=32', ''],
])('with NODE_OPTIONS=%j, the command runs with the flags %j', async (options, flags) => {
  const report = "data:text/javascript,process.on('exit',()=>console.error(process.execArgv.join()))";
  const run = await cli(['--version'], { env: { NODE_OPTIONS: `--import="${report}" ${options}` } });
  expect([run.status, run.stderr]).toEqual([0, `${flags}\n`]);
});
