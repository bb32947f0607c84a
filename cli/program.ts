import { Argument, Command, Option } from 'commander';
import { version } from '../package.json';
import type { Context, GlobalOptions, Outcome } from './context';

const NAME = 'xbus-filegateway';

const EXIT_CODES = `
Exit codes:
  0   done
  1   a permanent failure: the same command will fail again
  64  a mistake in the command line
  75  a temporary failure: try again later
  78  a mistake in the config, or a refused log-in`;

/** Declares every command and flag. A command's own module is loaded only when it runs. */
export function createProgram(): Command {
  const program = new Command(NAME)
    .description('Moves files between Xbus and buckets, disks, SFTP, SCP and FTP servers.')
    .version(version, '--version', 'print the version')
    .option('--config <file>', 'the config (default: $XBUS_CONFIG, or else gateway.yaml)')
    .option('--json', 'print the result as one JSON document')
    .helpOption('-h, --help', 'print this help')
    .helpCommand(false)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride()
    .addHelpText('after', examples('dev --once', 'init', 'check', 'send --help'))
    .addHelpText('after', EXIT_CODES);

  program
    .command('init')
    .description('write a gateway.yaml and a serverless.yml in this folder')
    .option('--force', 'replace files that exist')
    .addHelpText('after', examples('init'))
    .action(runs(async () => (await import('./commands/init')).init));

  program
    .command('check')
    .description('validate the config, and try everything that it names')
    .option('--no-bus', 'skip the bus and its actors, as before you have an account')
    .addHelpText('after', examples('check', 'check --config /etc/xbus/filegateway.yaml --json'))
    .action(runs(async () => (await import('./commands/check')).check));

  program
    .command('send')
    .description('send one file, and leave it where it is')
    .argument('<file>', 'a path, a source URL, or - for standard input')
    .option('--actor <name>', 'the emitter (default: the only one)')
    .option('--type <type>', "the message type (default: the emitter's)")
    .option('--filename <name>', "the name to send (default: the file's own)")
    .addHelpText(
      'after',
      examples(
        'send a.pdf',
        'send a.pdf --actor invoices-in --filename 2026/a.pdf',
        'send - --filename a.csv < export.csv',
        'send sftp://acme@sftp.example.com/out/a.pdf',
      ),
    )
    .action(runs(async () => (await import('./commands/send')).send));

  program
    .command('poll')
    .description('send the files that wait in the sources, once')
    .argument('[actor]', 'one emitter (default: all)')
    .option('--dry-run', 'list what would happen to each file, change nothing, and use no bus')
    .addHelpText('after', examples('poll', 'poll --dry-run', 'poll invoices-in --json'))
    .action(runs(async () => (await import('./commands/poll')).poll));

  program
    .command('drain')
    .description('write the files that wait on the bus, once')
    .argument('[actor]', 'one consumer or worker (default: all)')
    .addHelpText('after', examples('drain', 'drain invoices-out --json'))
    .action(runs(async () => (await import('./commands/drain')).drain));

  program
    .command('serve')
    .description('run as a daemon, until SIGTERM or Ctrl-C')
    .option('--listen <host:port>', 'serve /healthz and /metrics there')
    .option(
      '--unhealthy-after <duration>',
      'how long the bus may be out of reach before /healthz fails',
      '1m',
    )
    .addHelpText(
      'after',
      examples('serve --config /etc/xbus/filegateway.yaml', 'serve --listen 127.0.0.1:9464'),
    )
    .action(runs(async () => (await import('./commands/serve')).serve));

  program
    .command('request')
    .description('send a request, and print its response')
    .argument('[file]', "the request's content (default: standard input)")
    .requiredOption('--type <type>', 'the message type')
    .option('--actor <name>', 'any emitter of the account (default: the only one in the config)')
    .option('--output <file>', 'write the response to this file')
    .option('--timeout <duration>', 'the limit for the whole exchange', '1m')
    .addHelpText(
      'after',
      examples('request query.json --type price', 'request --type export --output all.csv < query.json'),
    )
    .action(runs(async () => (await import('./commands/request')).request));

  addOperating(program);
  addClearing(program);

  program
    .command('dev')
    .description('run the whole gateway here, against stand-ins for Xbus and Cloud Storage')
    .option('--once', 'exit after the sample file, or with --config after one pass')
    .option('--write', 'with --config: write to the real target, and not to the local outbox')
    .option('--actor <name...>', 'with --config: only these emitters or consumers')
    .addHelpText('after', examples('dev', 'dev --once', 'dev --config gateway.yaml --once'))
    .action(runs(async () => (await import('./commands/dev')).dev));
  return program;
}

function addOperating(program: Command): void {
  program
    .command('history')
    .description("show each file's steps, from the journal")
    .argument('[text]', "part of a name or path, a file's or an envelope's id, or a SHA-256")
    .option('--actor <name>', 'only files with a step by this actor')
    .option('--outcome <outcome>', 'only files with such a step, as in sent, written, parked or failed')
    .option('--standing <standing>', 'only files that now stand so, as in written, parked or overdue')
    .option('--attention', 'only files that need attention')
    .option('--account <name>', 'only files with a step in this account')
    .option('--since <time>', 'from this day in UTC, this time, or this long ago')
    .option('--until <time>', 'up to and including this day or time')
    .option('--limit <count>', 'the most files to list, up to 500 (default: 20, and all for --csv)')
    .option('--before <next>', 'for the next page')
    .option('--csv', 'print one line of CSV for each step')
    .option('--only-matching', 'with --csv: only the steps that match the filters')
    .option('--time-zone <zone>', 'with --csv: the zone of the column local_time (default: UTC)')
    .addHelpText(
      'after',
      examples(
        'history invoice-123',
        'history --outcome failed --since 24h',
        'history --attention',
        'history --since 2026-12-01 --csv',
      ),
    )
    .action(runs(async () => (await import('./commands/history')).history));

  program
    .command('status')
    .description('show what waits, why and since when, and fail if there is trouble')
    .addHelpText('after', examples('status', 'status --json'))
    .action(runs(async () => (await import('./commands/status')).status));

  program
    .command('resend')
    .description('send a kept or archived file again')
    .argument('<id>', 'an id from "history", or its first 8 characters')
    .option('--yes', 'on a terminal, do not ask first')
    .addHelpText('after', examples('resend 5f1405f1'))
    .action(runs(async () => (await import('./commands/resend')).resend));

  program
    .command('retry')
    .description('send a file again whose delivery has failed, under the same origin')
    .argument('<id>', 'an id from "history" or "status", or its first 8 characters')
    .option('--release', 'write it even if it is a duplicate')
    .addHelpText('after', examples('retry 5f1405f1', 'retry 5f1405f1 --release'))
    .action(runs(async () => (await import('./commands/retry')).retry));

  program
    .command('cancel')
    .description('stop a file that is on the bus from being written')
    .argument('<id>', 'an id from "history" or "status", or its first 8 characters')
    .addHelpText('after', examples('cancel 5f1405f1'))
    .action(runs(async () => (await import('./commands/cancel')).cancel));

  program
    .command('adopt')
    .description("say whether a changed source or target is the place that an actor's records speak of")
    .argument('<actor>', 'an emitter or consumer')
    .option('--same', 'it is the same place under another name')
    .option('--new', 'it is another place')
    .addHelpText('after', examples('adopt payments-in --same', 'adopt payments-out --new'))
    .action(runs(async () => (await import('./commands/adopt')).adopt));

  program
    .command('dismiss')
    .description("mark a file's failure as dealt with")
    .argument('<id>', 'an id from "history" or "status", or its first 8 characters')
    .addHelpText('after', examples('dismiss 5f1405f1'))
    .action(runs(async () => (await import('./commands/dismiss')).dismiss));
}

function addClearing(program: Command): void {
  const id = new Argument('<id>', 'an id from "clearing list"');
  const clearing = program
    .command('clearing')
    .description('list, show and clear parked files')
    .helpCommand(false)
    .addHelpText('after', examples('clearing list', 'clearing show 7', 'clearing clear 7 --filename a.pdf'));

  clearing
    .command('list')
    .description('list parked files, newest first')
    .addOption(
      new Option('--state <state>', 'which ones').choices(['open', 'cleared', 'all']).default('open'),
    )
    .option('--actor <name>', "only this consumer's")
    .option('--search <text>', 'only those with this in their name or cause')
    .option('--limit <count>', 'the most to list, up to 500', '50')
    .option('--before <id>', 'only those older than this one, for the next page')
    .addHelpText('after', examples('clearing list', 'clearing list --state all --search invoice'))
    .action(runs(async () => (await import('./commands/clearing')).list));

  clearing
    .command('show')
    .description('show one parked file')
    .addArgument(id)
    .option('--output <file>', 'also write its content to this file')
    .addHelpText('after', examples('clearing show 7', 'clearing show 7 --output copy.pdf'))
    .action(runs(async () => (await import('./commands/clearing')).show));

  const ifExists = new Option('--if-exists <rule>', "in place of the consumer's setting");
  clearing
    .command('clear')
    .description('deliver a parked file, or discard it')
    .addArgument(id)
    .option('--filename <name>', 'deliver it under this name')
    .addOption(ifExists.choices(['overwrite', 'skip', 'fail', 'number']))
    .addOption(new Option('--discard', 'delete it for good').conflicts(['filename', 'ifExists']))
    .addHelpText(
      'after',
      examples('clearing clear 7', 'clearing clear 7 --filename a.pdf', 'clearing clear 7 --discard'),
    )
    .action(runs(async () => (await import('./commands/clearing')).clear));
}

function examples(...lines: string[]): string {
  return ['\nExamples:', ...lines.map((line) => `  ${NAME} ${line}`)].join('\n');
}

/** `input` is the command's flags and arguments, by name. */
type Action<Input> = (context: Context, input: Input) => Promise<Outcome>;

function runs<Input>(load: () => Promise<Action<Input>>): (this: Command) => Promise<void> {
  return async function () {
    // As from a shell variable that is not set.
    const empty = this.options.find((option) => this.getOptionValue(option.attributeName()) === '');
    if (empty) this.error(`option '${empty.flags}' must not be empty`);
    const named = this.registeredArguments.map((argument, at) => [argument.name(), this.args[at]] as const);
    const input = { ...this.opts(), ...Object.fromEntries(named) } as Input;
    const { run } = await import('./run');
    await run(this.optsWithGlobals<GlobalOptions>(), async (context) => (await load())(context, input));
  };
}
