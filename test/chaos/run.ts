import { Command, Option } from 'commander';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Teardown } from '../../infra/local/stack/teardown';
import { packageRoot } from '../../infra/package-root';
import { wholeNumber } from '../support/flags';
import { temporaryFolder } from '../support/helpers';
import { guardLoopback } from '../support/loopback-guard';
import { BREAKAGES, buildBroken } from './broken-builds';
import { runCampaign } from './campaign';
import { FAULTS } from './faults/all-faults';
import { fits } from './plan';
import { hasPrerequisites, PACKAGES } from './prerequisites';
import { summarise } from './summary';
import { ROUTES } from './world/routes';
import { ROLES } from './world/world';

const namesOf = (list) => list.map(({ name }) => name);
const chosen = (list, names) => list.filter(({ name }) => names?.includes(name) ?? true);

const flags = new Command('npm run chaos --')
  .description('Moves files through the built functions under seeded faults, and checks that none is harmed.')
  .option('--seed <number>', 'decides the files and the faults', wholeNumber, 1)
  .option('--files <number>', 'how many files to move, at least', wholeNumber, 2000)
  .option('--timeout <seconds>', 'when to give up (default: 600, and 1 for every 2 files)', wholeNumber)
  .addOption(new Option('--faults <name...>', 'only these').choices(namesOf(FAULTS)))
  .addOption(new Option('--routes <name...>', 'only these').choices(namesOf(ROUTES)))
  .addOption(new Option('--broken <name>', 'run a build with this flaw').choices(Object.keys(BREAKAGES)))
  .option('--verbose', "print the functions' logs")
  .option('--json', 'print the report as JSON')
  .parse()
  .opts();

async function main(teardown) {
  if (!hasPrerequisites()) throw new Error(`the campaign needs ${PACKAGES}`);
  let bundles = join(packageRoot(), 'dist');
  if (flags.broken) {
    bundles = temporaryFolder('broken');
    teardown.add(() => rmSync(bundles, { recursive: true, force: true }));
    await buildBroken(BREAKAGES[flags.broken], ROLES, bundles);
  }
  if (!existsSync(join(bundles, 'emitter')))
    throw new Error('the functions are not built: run npm run build');
  const routes = chosen(ROUTES, flags.routes);
  const faults = chosen(FAULTS, flags.faults).filter(
    (fault) => flags.faults || routes.some((route) => fits(fault, route)),
  );
  const onProgress = (line) => console.error(`${process.uptime().toFixed(1).padStart(6)} s  ${line}`);
  return runCampaign(
    {
      seed: flags.seed,
      fileCount: flags.files,
      faults,
      routes,
      bundles,
      onProgress,
      isVerbose: flags.verbose,
    },
    teardown,
  );
}

/** Rejects when the run must end early, so that it is torn down all the same. */
function interruption(): Promise<never> {
  const seconds = flags.timeout ?? 600 + flags.files / 2;
  return new Promise((_, reject) => {
    setTimeout(() => reject(new Error(`the campaign did not end within ${seconds} s`)), seconds * 1000);
    for (const signal of ['SIGINT', 'SIGTERM'])
      process.on(signal, () => reject(new Error(`ended by ${signal}`)));
    process.on('uncaughtException', reject);
  });
}

guardLoopback();
// Each server has a listener for the exit.
process.setMaxListeners(0);
const teardown = new Teardown();
// Exits with 0 if the run passed, 1 if it found a fault, and 2 if it could not be carried out.
void Promise.race([main(teardown), interruption()])
  .then(
    (report) => ({
      code: report.passed ? 0 : 1,
      text: flags.json ? JSON.stringify(report) : summarise(report),
    }),
    (error) => (console.error(error), { code: 2, text: '' }),
  )
  .then(async ({ code, text }) => {
    await teardown.run().catch(console.error);
    process.stdout.write(`${text}\n`, () => process.exit(code));
  });
