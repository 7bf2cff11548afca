import { expect, test } from 'vitest';
import { looksSecret } from '../../src/documents/secrets.js';

function isSecret(ordinal: string, kind = 'string') {
  const [table, name] = ordinal.split('.');
  return looksSecret({ name: table, columns: table === 'oc_user' ? [{ name: 'password' }] : [] }, { name, kind });
}

test.each([
  'wp_users.user_pass',
  'wp_users.user_activation_key',
  'wp_posts.post_password',
  'oc_api.key',
  'oc_session.session_id',
  'oc_user.salt',
  'oc_user.code',
  'user.user_newpassword',
  'user.user_email_token',
  'bot_passwords.bp_token',
  'accounts.passwordHash',
  'accounts.APIKey',
  'accounts.apikey',
  'accounts.PWD',
  'accounts.two_factor_recovery_codes',
  'accounts.private_key',
  'payments.card_number',
])('%s looks like a secret', (ordinal) => expect(isSecret(ordinal)).toBe(true));

test.each([
  'wp_postmeta.meta_key',
  'oc_setting.key',
  'oc_country.code',
  'trips.passenger',
  'trips.compass',
  'page.cl_sortkey',
  'tokens.token_type',
  'user.user_password_expires',
  'products.keywords',
])('%s does not', (ordinal) => expect(isSecret(ordinal)).toBe(false));

test('a number or a time is no secret', () => {
  expect([isSecret('user.token_id', 'integer'), isSecret('user.password_changed', 'datetime')]).toEqual([false, false]);
});
