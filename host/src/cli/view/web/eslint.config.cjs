// tools/lint-viewer installs what this requires, outside the source tree.
const { configs } = require("@eslint/js");

const MARKUP_SINKS = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe"];

module.exports = [
  {
    files: ["*.js"],
    rules: {
      ...configs.recommended.rules,
      // The type checker knows the browser's globals, and finds these itself.
      "no-undef": "off",
      eqeqeq: "error",
      "no-eval": "error",
      "no-var": "error",
      "prefer-const": ["error", { destructuring: "all" }],
      "no-restricted-properties": [
        "error",
        ...MARKUP_SINKS.map((property) => ({ property, message: "Guest text must stay text." })),
      ],
      // page.rs joins the modules by dropping the lines that start with `import`.
      "no-restricted-syntax": [
        "error",
        "ExportDefaultDeclaration",
        "ImportDefaultSpecifier",
        "ImportNamespaceSpecifier",
      ],
    },
  },
];
