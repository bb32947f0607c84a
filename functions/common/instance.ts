import { CertificateWatch } from '../../shared/app/certificates';
import { GatewayError } from '../../shared/common/gateway-error';
import { createLogger } from '../../shared/common/logger';
import type { Config } from '../../shared/config/config';
import { ConfigError } from '../../shared/config/config-error';
import { loadConfig } from '../../shared/config/load-config';
import { logEvents } from '../../shared/gateway/events';

export const instanceLog = createLogger();

let certificates: CertificateWatch | undefined;

/** For the end of an invocation, so that no file waits while the OpenPGP library loads. */
export function reportExpiries(): void {
  void certificates?.reportIfDue();
}

export function configPath(): string {
  const path = process.env.XBUS_CONFIG;
  if (path) return path;
  throw new ConfigError([
    { file: 'environment', message: 'XBUS_CONFIG must be set to the path of the config file' },
  ]);
}

/**
 * What an instance keeps between invocations, built from `XBUS_CONFIG` by the first one. A bad config thus fails
 * each invocation with its cause, and is read again by the next.
 */
export function perInstance<Core>(build: (config: Config) => Core): () => { config: Config; core: Core } {
  let built: { config: Config; core: Core } | undefined;
  return () => {
    if (built) return built;
    try {
      const config = loadConfig(configPath());
      for (const warning of config.warnings) instanceLog.warn({ event: 'config-warning' }, warning);
      certificates = new CertificateWatch(config, logEvents(instanceLog));
      return (built = { config, core: build(config) });
    } catch (reason) {
      const error = GatewayError.from(reason, 'config');
      instanceLog.error({ event: 'config-failed' }, error.message);
      throw error;
    }
  };
}
