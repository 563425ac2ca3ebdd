import type TypeScript from 'typescript';

const HOISTED = /^(mock|unmock|deepUnmock|enableAutomock|disableAutomock)$/;

/** Moves each `jest.mock()` above the imports, as Jest's own transforms do. */
export function hoistMocks(ts: typeof TypeScript): TypeScript.TransformerFactory<TypeScript.SourceFile> {
  const isMockCall = (node: TypeScript.Node): boolean =>
    ts.isCallExpression(node) &&
    ts.isPropertyAccessExpression(node.expression) &&
    HOISTED.test(node.expression.name.text) &&
    (ts.isIdentifier(node.expression.expression)
      ? node.expression.expression.text === 'jest'
      : isMockCall(node.expression.expression));
  const rank = (node: TypeScript.Statement): number => {
    if (ts.isImportDeclaration(node))
      return (node.moduleSpecifier as TypeScript.StringLiteral).text === '@jest/globals' ? 0 : 2;
    return ts.isExpressionStatement(node) && isMockCall(node.expression) ? 1 : 2;
  };
  return () => (file) =>
    file.statements.some((node) => rank(node) === 1)
      ? ts.factory.updateSourceFile(
          file,
          file.statements.toSorted((a, b) => rank(a) - rank(b)),
        )
      : file;
}
