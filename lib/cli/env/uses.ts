import { expressionAt, withoutComments } from '../code-text.js';

/** What the code shows of one variable. */
export interface Use {
  /** A schema or a call fails without it. */
  isRequired: boolean;
  /** Nothing shows that an empty value would not do, as it does for a `.split()`. */
  takesBlank: boolean;
  /** It has a default, or the code asks whether it is set. */
  isOptional: boolean;
  /** The code that checks or converts it. */
  rule: string;
}

export const UNSEEN: Use = { isRequired: false, takesBlank: true, isOptional: false, rule: '' };

const NAME = String.raw`[A-Z][A-Z\d]*(?:_[A-Z\d]+)+|[A-Z]{3,}`;
const IN_SCHEMA = new RegExp(
  String.raw`(?<![\w.])['"]?(${NAME})['"]?\s*:\s*(?=(?:[Jj]oi|z|zod|[Yy]up|v|Type|envalid)\s*\.|(?:str|num|bool|port|url|email|host|json)\()`,
  'g',
);
const IN_CLASS = new RegExp(
  String.raw`((?:@\w+\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)\s*)+)(?:(?:public|readonly)\s+)*(${NAME})\b([^;\n]*)`,
  'g',
);
const READ = new RegExp(
  String.raw`\bprocess\.env(?:\.(${NAME})\b|\[['"](${NAME})['"]\])|([\w$.]*\b(?:get\w*|\w*[eE]nv\w*|required?\w*))(?:<[^()]*>)?\(\s*['"](${NAME})['"]([^()]*)\)`,
  'g',
);

function inSchemas(code: string): Array<[string, Use]> {
  return Array.from(code.matchAll(IN_SCHEMA), ({ 0: head, 1: name, index }) => {
    const rule = expressionAt(code, index + head.length);
    // Joi and yup take a key to be optional, and the others take it to be required.
    const isRequired = /^([Jj]oi|[Yy]up)\b/.test(rule)
      ? /\.(required|exist)\(/.test(rule) ||
        (/presence:\s*['"]required/.test(code) && !/optional|default/.test(rule))
      : !/[oO]ptional|nullish|[dD]efault|\.catch\(/.test(rule);
    // What holds only under a condition says nothing of the value's shape.
    return [
      name!,
      {
        isRequired,
        takesBlank: !isRequired,
        isOptional: !isRequired,
        rule: rule.replace(/\.when\([^]*/, ''),
      },
    ];
  });
}

function inClasses(code: string): Array<[string, Use]> {
  if (!code.includes('class-validator')) return [];
  return Array.from(code.matchAll(IN_CLASS), ({ 1: decorators, 2: name, 3: rest }) => {
    const isOptional = /@(IsOptional|ValidateIf)\(/.test(decorators!) || rest!.includes('=');
    return [name!, { isRequired: !isOptional, takesBlank: isOptional, isOptional, rule: decorators! + rest }];
  });
}

/** What follows `const url = process.env.URL;`: an `if (!url) throw`, or else an `if (url)` or a `url && …`. */
function laterUse(before: string, following: string): 'demanded' | 'tested' | undefined {
  const name = /\b(?:const|let) (\w+)(?::[^=]+)? =\s+$/.exec(before)?.[1];
  if (!name) return undefined;
  if (new RegExp(String.raw`^[^;]*;\s*if \(!${name}\)\s*\{?\s*throw\b`).test(following)) return 'demanded';
  return new RegExp(String.raw`\bif \(\s*${name}\s*\)|(?<![\w.!])${name}\s*(&&|\? )`).test(following)
    ? 'tested'
    : undefined;
}

function inReads(code: string): Array<[string, Use]> {
  return Array.from(code.matchAll(READ), (match) => {
    const { 0: read, 3: callee = '', 5: moreArguments = '', index } = match;
    const before = code.slice(Math.max(0, index - 80), index);
    const after = code.slice(index + read.length, index + read.length + 80);
    const later = laterUse(before, code.slice(index, index + 600));
    const throws =
      (later === 'demanded' && !/^\s*(\|\||\?\?)/.test(after)) ||
      (before.endsWith('!') && /^[^;{]*\)\s*\{?\s*throw\b/.test(after));
    const signature = new RegExp(
      String.raw`^\s*(?:private |public |protected )?${callee.replace(/^this\./, '').replace(/\W/g, '')}\(([^)]*)\)[^;{]*\{`,
      'm',
    ).exec(code)?.[1];
    // The second argument of a getter of the app's own may be a unit.
    const takesDefault = signature === undefined || /default|fallback|optional|required/i.test(signature);
    const hasDefault = takesDefault && /\w|''|""/.test(moreArguments.replace(/\{\s*infer:\s*true\s*\}/, ''));
    // A getter of the app's own, in a file that throws, is there to throw for what is missing.
    const isStrict =
      /^(this\.)?(get\w*|\w*[eE]nv\w*)$/.test(callee) &&
      !/[oO]ptional/.test(callee) &&
      /\bthrow\b/.test(code);
    const rejectsBlank = !hasDefault && (throws || isStrict || /OrThrow|OrFail|[rR]equire/.test(callee));
    const isRequired = rejectsBlank || (!hasDefault && /^(!(?!=)|\.(?!default|as)\w)/.test(after));
    const isTested =
      later === 'tested' ||
      /(\bif \(|!|&&\s*|Boolean\()$/.test(before) ||
      /^\)*\s*(\|\||\?|&&|[!=]==?)/.test(after);
    const name = match[1] ?? match[2] ?? match[4]!;
    // Such a default only quiets the type checker: a strategy or an SDK still refuses the blank.
    const isBlankCredential = /(SECRET|KEY|_ID)$/.test(name) && /^\s*(\|\||\?\?)\s*(''|"")/.test(after);
    const rule = `${/(parseInt|parseFloat|Number|JSON\.parse|new URL)\(\s*$|\+$/.exec(before)?.[0] ?? ''} ${read.replace(/['"].*|^process.*/s, '')}`;
    return [
      name,
      {
        isRequired,
        takesBlank: !rejectsBlank,
        isOptional: (hasDefault || isTested) && !isBlankCredential,
        rule,
      },
    ];
  });
}

/** The variables that these source files validate or read. */
export function usesIn(sources: string[]): Map<string, Use> {
  const uses = new Map<string, Use>();
  for (const code of sources.map(withoutComments)) {
    for (const [name, use] of [...inSchemas(code), ...inClasses(code), ...inReads(code)]) {
      const known = uses.get(name) ?? UNSEEN;
      const isRequired = known.isRequired || use.isRequired;
      const isOptional = !isRequired && (known.isOptional || use.isOptional);
      uses.set(name, {
        isRequired,
        takesBlank: known.takesBlank && use.takesBlank,
        isOptional,
        rule: `${known.rule}\n${use.rule}`,
      });
    }
  }
  return uses;
}
