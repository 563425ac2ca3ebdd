import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

/** An export, or a type or a member that a user reaches through one. */
export interface PublicMember {
  /** Such as `scrub` or `Auth.claims`. */
  name: string;
  /** Whether it is a property, and not a method or a type. */
  isField: boolean;
  sentence: string;
  examples: string[];
}

const ENTRY_POINTS = ['.', './plugins', './vitest', './jest', './node-test', './vite-plugin'];
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));

const entryFiles = ENTRY_POINTS.map((name) => resolve(exports[name].import.types));

const has = (node: ts.Node, flags: ts.ModifierFlags) =>
  (ts.getCombinedModifierFlags(node as ts.Declaration) & flags) !== 0;

const isHidden = (node: ts.Node) =>
  has(node, ts.ModifierFlags.NonPublicAccessibilityModifier) ||
  ts.isConstructorDeclaration(node) ||
  (ts.isPropertyDeclaration(node) && ts.isPrivateIdentifier(node.name));

/** The fields of a type that is written inside a signature are left to the comment of that signature. */
function membersOf(node: ts.Node): readonly ts.NamedDeclaration[] {
  if (ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node) || ts.isEnumDeclaration(node))
    return node.members;
  const type = ts.isVariableDeclaration(node) || ts.isTypeAliasDeclaration(node) ? node.type : undefined;
  return type && ts.isTypeLiteralNode(type) ? type.members : [];
}

function describe(name: string, node: ts.Node): PublicMember {
  const comment = ts.getJSDocCommentsAndTags(node).findLast(ts.isJSDoc);
  return {
    name,
    isField: ts.isPropertySignature(node),
    sentence: ts.getTextOfJSDocComment(comment?.comment) ?? '',
    examples: (comment?.tags ?? [])
      .filter((tag) => tag.tagName.text === 'example')
      .flatMap((tag) => ts.getTextOfJSDocComment(tag.comment) ?? []),
  };
}

/** Walks the built declarations from the entry points, through every type of ours that they mention. */
export function publicMembers(): PublicMember[] {
  // Only our own files are read, so the walk ends at the types of other packages.
  const program = ts.createProgram(ts.sys.readDirectory(resolve('dist/esm'), ['.d.ts']), {
    module: ts.ModuleKind.NodeNext,
    noResolve: true,
    noLib: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  const members: PublicMember[] = [];
  const seen = new Set<ts.Node>();

  function reach(symbol: ts.Symbol | undefined) {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) {
      if (seen.has(node) || ts.isTypeParameterDeclaration(node)) continue;
      seen.add(node);
      // A type that its own file does not export is only a step in spelling another.
      if (has(node, ts.ModifierFlags.Export)) {
        members.push(describe(target!.name, node));
        for (const member of membersOf(node).filter((each) => !isHidden(each)))
          members.push(describe(`${target!.name}.${member.name?.getText()}`, member));
      }
      follow(node);
    }
  }

  function follow(node: ts.Node) {
    if (isHidden(node)) return;
    if (ts.isTypeReferenceNode(node)) reach(checker.getSymbolAtLocation(node.typeName));
    if (ts.isExpressionWithTypeArguments(node)) reach(checker.getSymbolAtLocation(node.expression));
    if (ts.isImportTypeNode(node) && node.qualifier) reach(checker.getSymbolAtLocation(node.qualifier));
    ts.forEachChild(node, follow);
  }

  for (const file of entryFiles.map((path) => program.getSourceFile(path)!)) {
    checker.getExportsOfModule(checker.getSymbolAtLocation(file)!).forEach(reach);
    // The matchers are not exported: they are added to the runner's own types.
    file.statements.filter(ts.isModuleDeclaration).forEach(follow);
  }
  return members;
}
