import { build, type Plugin } from 'esbuild';

/** Makes `import text from './main?script'` give that module, bundled for a browser, as text. */
export const browserScript: Plugin = {
  name: 'browser-script',
  setup(plugin) {
    plugin.onLoad({ filter: /\.ts$/ }, async ({ path, suffix }) => {
      if (suffix !== '?script') return undefined;
      const { outputFiles } = await build({
        entryPoints: [path],
        bundle: true,
        platform: 'browser',
        format: 'esm',
        target: 'es2022',
        // Names stay, so that a stack trace can still be read.
        minifyWhitespace: true,
        minifySyntax: true,
        lineLimit: 200,
        write: false,
        logLevel: 'silent',
      });
      return { contents: outputFiles[0]?.text ?? '', loader: 'text' };
    });
  },
};
