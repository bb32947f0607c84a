/** The build imports these as text. */
declare module '*.css' {
  const text: string;
  export default text;
}

declare module '*.html' {
  const text: string;
  export default text;
}

/** The module and its imports, bundled for a browser. */
declare module '*?script' {
  const text: string;
  export default text;
}
