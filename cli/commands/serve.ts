import * as v from 'valibot';
import { CertificateWatch } from '../../shared/app/certificates';
import type { Monitoring } from '../../shared/app/daemon/monitoring';
import type { ListenAddress } from '../../shared/app/http/listener';
import { positiveDuration } from '../../shared/common/option-types';
import { GatewayError } from '../../shared/common/gateway-error';
import { loggingTo, readBy, type Call } from '../../shared/gateway/call';
import { Drain, type DrainSummary } from '../../shared/gateway/consume/drain';
import type { Receiver } from '../../shared/gateway/consume/receiver';
import { Gateway } from '../../shared/app/gateway';
import type { Context, Outcome } from '../context';
import { UsageError } from '../exit-codes';
import { openConfig } from '../open-config';
import { QuietLog } from '../../shared/common/quiet-log';

const CERTIFICATE_LOOK_MS = 3_600_000;

export async function serve(
  context: Context,
  input: { listen?: string; unhealthyAfter: string },
): Promise<Outcome> {
  const address = input.listen === undefined ? undefined : parseAddress(input.listen);
  const maxOutage = v.safeParse(positiveDuration, input.unhealthyAfter);
  if (!maxOutage.success) throw new UsageError('--unhealthy-after must be a duration such as 1m');
  const config = openConfig(context);
  const gateway = new Gateway(config);
  const { bus, pollers, receivers } = gateway;
  if (pollers.length + receivers.length === 0) {
    throw new GatewayError('config', 'the config has no emitter, consumer or worker to serve');
  }

  const log = new QuietLog(context.call.log);
  let monitoring: Monitoring | undefined;
  const call = readBy({ ...context.call, ...loggingTo(log) }, (event) => monitoring?.reader(event));
  const keepOnline = (receiver: Receiver, journaled: Call): Promise<DrainSummary> => {
    const onOnline = (): void => {
      log.forget('drain-failed');
      log.info({ event: 'actor-online', actor: receiver.config.name }, 'Online');
    };
    return new Drain(receiver, journaled, { forever: true, onOnline }).run();
  };
  call.stop.addEventListener('abort', () =>
    log.info({ event: 'serve-stopping' }, 'Finishing the files under way. A second signal gives them up'),
  );
  const certificates = new CertificateWatch(config, call.report);
  const reminders = setInterval(() => void certificates.reportIfDue(), CERTIFICATE_LOOK_MS);
  try {
    if (address) {
      const { startMonitoring } = await import('../../shared/app/daemon/monitoring');
      monitoring = await startMonitoring(gateway, address, maxOutage.output, call);
    }
    log.info({ event: 'serve-started', emitters: pollers.length, consumers: receivers.length }, 'Serving');
    void certificates.reportIfDue();
    // Without a hold of its own, a gateway that only sends would connect anew for each pass.
    const [polled, drained] = await gateway.journaled(
      call,
      (journaled) =>
        bus.hold(() =>
          Promise.all([
            Promise.all(pollers.map((poller) => poller.poll(journaled, Infinity))),
            Promise.all(receivers.map((receiver) => keepOnline(receiver, journaled))),
          ]),
        ),
      [...config.emitters, ...config.consumers],
    );
    const failures = call.signal.aborted ? [GatewayError.from(call.signal.reason)] : [];
    return { result: { emitters: polled, consumers: drained }, failures };
  } finally {
    clearInterval(reminders);
    await monitoring?.close();
    await gateway.close();
  }
}

function parseAddress(text: string): ListenAddress {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host !== undefined && Number(port) <= 65_535) return { host, port: Number(port) };
  throw new UsageError(
    '--listen must be a host and a port, such as 127.0.0.1:9464, 0.0.0.0:9464 or [::1]:9464',
  );
}
